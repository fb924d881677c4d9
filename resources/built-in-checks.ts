/** How a check runs, and what its results cost. */
export interface CheckDefaults {
  /** Left out: no agent runs it. It follows from what the Node and the Cluster already say. */
  interval?: string;
  timeout?: string;
  /** Left out: it measures nothing. */
  warnAt?: number;
  failAt?: number;
  points: { warning: number; failing: number };
}

const points = (warning: number, failing: number) => ({ warning, failing });

export const BUILT_IN_CHECKS = {
  bmc: { points: points(5, 15) },
  clock: { interval: "5m", timeout: "30s", warnAt: 2, failAt: 30, points: points(5, 20) },
  "disk-space": { interval: "1m", timeout: "30s", warnAt: 85, failAt: 95, points: points(10, 30) },
  etcd: { points: points(10, 30) },
  libvirt: { points: points(10, 50) },
  load: { interval: "1m", timeout: "30s", warnAt: 2, failAt: 4, points: points(5, 15) },
  "memory-errors": { interval: "5m", timeout: "30s", warnAt: 10, failAt: 1000, points: points(10, 40) },
  "network-links": { interval: "30s", timeout: "30s", points: points(10, 30) },
  "package-updates": { interval: "6h", timeout: "10m", points: points(1, 5) },
  smart: { interval: "1h", timeout: "5m", points: points(10, 40) },
} as const satisfies Record<string, CheckDefaults>;

type Table = typeof BUILT_IN_CHECKS;
export type BuiltInCheck = keyof Table;
/** Those that an agent runs. */
export type Probed = { [Name in BuiltInCheck]: Table[Name] extends { interval: string } ? Name : never }[BuiltInCheck];

export const isBuiltIn = (name: string): name is BuiltInCheck => Object.hasOwn(BUILT_IN_CHECKS, name);

const OF_A_PROGRAM: CheckDefaults = { interval: "1m", timeout: "30s", points: points(5, 20) };

export const defaultsOf = (name: string): CheckDefaults => (isBuiltIn(name) ? BUILT_IN_CHECKS[name] : OF_A_PROGRAM);
