import { execFileSync } from "node:child_process";
import { type Dice, diceOf } from "../../placement/brute-force/dice.ts";
import { history } from "../../placement/brute-force/history.ts";
import { canPlace, isCovered } from "../../placement/brute-force/oracle.ts";
import { Fleet } from "../../placement/fleet.ts";
import { type Amounts, footprint, type Guest, type Policy } from "../../placement/model.ts";
import { Gi } from "../../resources/values/size.ts";
import { type Measurement, median } from "./figures.ts";

/** In milliseconds of this process's CPU time, with that of the compiler's and the collector's threads. */
function cpuTime(work: () => void): number {
  const before = process.cpuUsage();
  work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}

function fleetOf(nodes: number, capacity: Amounts, policy: Partial<Policy> = {}): Fleet {
  const fleet = new Fleet(diceOf(0).random);
  fleet.configure({ ...fleet.policy, ...policy });
  fleet.setSharedPool("ceph", 2 ** 52);
  for (let index = 0; index < nodes; index++) {
    const offers = { pools: [{ name: "ceph" }], networks: [{ name: "prod" }] };
    fleet.setNode({
      name: `n${index}`,
      labels: { rack: `r${index % 25}` },
      cordoned: false,
      taints: [],
      capacity,
      ...offers,
    });
  }
  return fleet;
}

const guestOf = (id: string, needs: Amounts): Guest => ({
  id,
  namespace: "bench",
  needs,
  disks: [{ id, pool: "ceph", shared: true, size: 10 * Gi }],
  networks: ["prod"],
  failsOver: true,
});

function admit(fleet: Fleet, guest: Guest): boolean {
  const decision = fleet.place(guest);
  if ("node" in decision) fleet.book({ node: decision.node, ...guest });
  return "node" in decision;
}

function assertCovered(fleet: Fleet): void {
  const [shortfall] = fleet.shortfalls();
  if (shortfall) throw new Error(`the loss of ${shortfall.loss} does not fit after the benchmark`);
}

const HSPACE =
  "hspace --simulate p,10,100T,256g,64,64 --disk-template=ext --standard-alloc 10g,4g,2 --machine-readable";

/** hspace knows no overhead and allows 4 vCPUs a core, so each VM takes 4Gi in all, of a node with 256 vCPUs. */
export async function besideHspace(): Promise<Measurement[]> {
  const script = `TIMEFORMAT='CPU=%U+%S'; { time ${HSPACE}; } 2>&1`;
  const output = execFileSync("bash", ["-c", script], {
    encoding: "utf8",
    timeout: 600_000,
    env: { ...process.env, LC_ALL: "C" },
  });
  const [, theirs] = /^HTS_ALLOC_INSTANCES=(\d+)$/m.exec(output) ?? [];
  const [, user, system] = /^CPU=([\d.]+)\+([\d.]+)$/m.exec(output) ?? [];
  if (!theirs || !user) throw new Error(`hspace printed no result:\n${output}`);
  const baseline = (Number(user) + Number(system)) * 1000;

  let ours = 0;
  const fill = () => {
    const fleet = fleetOf(10, { cpus: 256, memory: 256 * Gi });
    for (ours = 0; admit(fleet, guestOf(`vm${ours}`, { cpus: 2, memory: 4 * Gi })); ) ours++;
    assertCovered(fleet);
  };
  const [cold = 0, ...warm] = Array.from({ length: 22 }, () => cpuTime(fill));
  return [
    { name: "fill 10 nodes under N+1 (CPU ms)", value: median(warm), baseline, target: 0.01 },
    { name: "  the first time, before V8 compiles it (CPU ms)", value: cold, baseline, target: null },
    { name: "  VMs placed", value: ours, baseline: Number(theirs), target: null },
    { name: "  VMs fewer than hspace", value: Math.max(0, Number(theirs) - ours), baseline: null, target: 0 },
  ];
}

const SHAPES = [
  [15, 1, "1Gi"],
  [25, 1, "2Gi"],
  [25, 2, "4Gi"],
  [20, 4, "8Gi"],
  [10, 8, "16Gi"],
  [4, 8, "32Gi"],
  [1, 16, "64Gi"],
] as const;
const MIX = SHAPES.flatMap(([percent, cpus, memory]) => Array<Amounts>(percent).fill(footprint({ cpus, memory })));

/** One VM in five is in a group of about ten that must be on different nodes, or in different racks. */
function mixedGuest({ anyOf, between, chance }: Dice, id: string): Guest {
  const guest = guestOf(id, anyOf(MIX) ?? { cpus: 1, memory: Gi });
  if (!chance(0.2)) return guest;
  const group = between(1, 400);
  const labels = { app: `app${group}` };
  return { ...guest, labels, antiAffinity: [{ matchLabels: labels, topologyKey: group % 4 ? undefined : "rack" }] };
}

/** A decision is a placement and its booking, or a refusal. The nodes are sized so that 20,000 VMs nearly fill them. */
function fillLarge(title: string, policy: Partial<Policy>, memory: number): Measurement[] {
  const dice = diceOf(1);
  const fleet = fleetOf(500, { cpus: 256, memory }, policy);
  const running: string[] = [];
  let made = 0;
  const start = () => {
    const id = `vm${made++}`;
    if (admit(fleet, mixedGuest(dice, id))) running.push(id);
  };
  const perDecision = (name: string, isDone: (decisions: number) => boolean, step: () => void): Measurement => {
    const first = made;
    const took = cpuTime(() => {
      while (!isDone(made - first)) step();
    });
    return { name: `${name} (CPU µs a decision)`, value: (took * 1000) / (made - first), baseline: null, target: 1000 };
  };
  const count = (name: string, value: number) => ({ name, value, baseline: null, target: null });
  const bookedShare = () => (100 * fleet.bookings().reduce((sum, { needs }) => sum + needs.memory, 0)) / (500 * memory);

  const figures = [
    perDecision(
      `${title}: 20,000 VMs on 500 nodes`,
      (decisions) => running.length >= 20_000 || decisions >= 40_000,
      start,
    ),
    count("  VMs placed", running.length),
    count("  refused on the way", made - running.length),
    count("  memory booked (%)", bookedShare()),
    perDecision("  2,000 more, past full", (decisions) => decisions >= 2000, start),
    count("  memory booked (%)", bookedShare()),
    perDecision(
      "  2,000 more, each after one has left",
      (decisions) => decisions >= 2000,
      () => {
        fleet.release(running.splice(dice.between(0, running.length - 1), 1)[0] ?? "");
        start();
      },
    ),
  ];
  assertCovered(fleet);
  return figures;
}

export const largeCluster = async (): Promise<Measurement[]> => [
  ...fillLarge("N+1", {}, 300 * Gi),
  ...fillLarge("N+1, Pack", { strategy: "Pack" }, 300 * Gi),
  ...fillLarge("loss of a rack", { loss: { topologyKey: "rack" } }, 312 * Gi),
];

/** Of the new VMs that brute force can place on a cluster that is N+1, how many the engine refuses. */
export async function besideBruteForce(): Promise<Measurement[]> {
  let [placeable, refused] = [0, 0];
  for (let seed = 1; seed <= 1000; seed++)
    for (const { asked, before } of history(seed, 60)) {
      if (!asked || before.bookings.some(({ id }) => id === asked.guest.id) || !isCovered(before)) continue;
      if ("node" in asked.decision) placeable++;
      else if (canPlace(before, asked.guest)) [placeable, refused] = [placeable + 1, refused + 1];
    }
  return [{ name: "VMs refused, of those that brute force places", value: refused, baseline: placeable, target: null }];
}
