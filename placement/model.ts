import type { LabelSelector } from "../resources/definition/selector.ts";
import type { Taint } from "../resources/node.ts";
import { bytesOf, Mi } from "../resources/values/size.ts";
import type { StrategyName } from "./strategies/strategy.ts";

// What the engine is told. It keeps these objects, so they must not be changed afterwards.

export type Amounts = {
  cpus: number;
  /** Bytes. */
  memory: number;
};

/** What a guest takes from its node: its own memory, and an allowance for QEMU, its threads and its page tables. */
export function footprint({ cpus, memory }: { cpus: number; memory: string }): Amounts {
  const guest = bytesOf(memory);
  return { cpus, memory: guest + (96 + 4 * cpus + Math.ceil(guest / Mi / 512)) * Mi };
}

export interface Policy {
  strategy: StrategyName;
  /** What follows when a placement would break N+1. */
  mode: "Enforce" | "Warn" | "Ignore";
  /** What must be survived. The loss of any one node always is. */
  loss: "Node" | "TwoNodes" | { topologyKey: string };
}

export interface FleetNode {
  name: string;
  labels: Record<string, string>;
  /** Why it can run nothing now. The VMs on it that fail over then have room kept for them elsewhere. */
  trouble?: string | undefined;
  cordoned: boolean;
  /** The closed Provider for whose sake it counts as cordoned. */
  closedBy?: string | undefined;
  taints: Taint[];
  /** After the host's reserve and overcommit. */
  capacity: Amounts;
  /** How busy its CPUs are, where 1 is all of them. */
  load?: number | undefined;
  /** A Local pool has its bytes on this node, after overcommit. Space of unknown capacity is not checked. */
  pools: { name: string; problem?: string | undefined; capacity?: number | undefined; closedBy?: string | undefined }[];
  networks: { name: string; problem?: string | undefined }[];
  cpuFeatures?: string[] | undefined;
}

/** Space in a pool. However many bookings and claims name one id in one place, only the largest counts. */
export interface Disk {
  id: string;
  pool: string;
  /** In a shared pool it is booked once. In any other it is booked on each node that its holder is on. */
  shared: boolean;
  size: number;
}

/**
 * A rule about the VMs of the same namespace that the selector matches. It binds them as it binds the VM that
 * states it. Under affinity, it must be with all that match the rule, and with all others that state it.
 */
export interface Term extends LabelSelector {
  /** Left out: the node. A node without the label stands alone. */
  topologyKey?: string | undefined;
  preferred?: boolean | undefined;
}

export interface Toleration {
  key?: string | undefined;
  operator?: "Equal" | "Exists" | undefined;
  value?: string | undefined;
  effect?: Taint["effect"] | undefined;
}

/** A VM. */
export interface Guest {
  /** Unique among guests and claims, and shown in messages: "namespace/name". */
  id: string;
  namespace: string;
  labels?: Record<string, string> | undefined;
  /** With overhead: see `footprint`. */
  needs: Amounts;
  disks?: Disk[] | undefined;
  /** The local volumes that it uses. They hold it where they are, unless it is moved with them. */
  pins?: { volume: string; node: string }[] | undefined;
  networks?: string[] | undefined;
  cpuFeatures?: string[] | undefined;
  nodes?: string[] | undefined;
  nodeSelector?: Record<string, string> | undefined;
  tolerations?: Toleration[] | undefined;
  affinity?: Term[] | undefined;
  antiAffinity?: Term[] | undefined;
  strategy?: StrategyName | undefined;
  /** It starts on another node when its own dies, so N+1 keeps room for it. */
  failsOver?: boolean | undefined;
  /** Where not all fit, the higher comes first. Left out: 0. */
  priority?: number | undefined;
  /** It is never migrated, so no rebalance moves it, and no drain takes away the VMs that it must be with. */
  neverMoves?: boolean | undefined;
}

export interface Booking extends Guest {
  node: string;
  /** A move in flight. The VM holds room on both nodes, and N+1 is judged as if it had arrived. */
  arriving?: { node: string; needs: Amounts } | undefined;
}

/** Room that is held by something other than a VM, such as a Volume or an Allocation. It never fails over. */
export interface Claim {
  id: string;
  /** Left out only if it holds nothing but space in shared pools. */
  node?: string | undefined;
  needs?: Amounts | undefined;
  disks?: Disk[] | undefined;
  /** It is what a move has left behind. It holds its room, but N+1 is judged as if it were gone. */
  passing?: boolean | undefined;
}

export interface Question {
  /**
   * Start, the default, is also for a restart and for growth: the VM stays where it is booked if it can.
   * The others leave the node where it is booked. N+1 refuses no Drain and no Failover.
   */
  purpose?: "Start" | "Move" | "Drain" | "Failover" | undefined;
  /** For a Start without a booking: where it last ran, which then counts as where it is booked. */
  lastOn?: string | undefined;
  /** Other nodes are left out, also from the refusals. */
  among?: ((node: string) => boolean) | undefined;
  /** What the VM needs that the books do not keep, and this node does not have. */
  lacks?: ((node: string) => string | undefined) | undefined;
  /** For a live move: what the running guest was started with, and this node does not have. */
  cannotTakeOver?: ((node: string) => string | undefined) | undefined;
}

/** The loss of some nodes, after which some VMs would have nowhere to go. */
export interface Shortfall {
  /** Such as "node n1", "nodes n1 and n2" or "rack=a". The nodes that are down already are lost as well. */
  loss: string;
  nodes: string[];
  unplaced: string[];
  /** Those of the unplaced that no survivor may run, however empty. They hold up no placement. */
  confined: string[];
}

export type Protection =
  | { state: "Protected" }
  /** It is not booked, or does not fail over. */
  | { state: "Unprotected" }
  /** Confined: no node that survives may run it, however empty. NoRoom: some may, and it does not fit there. */
  | { state: "Confined" | "NoRoom"; loss: string };

export type Refusal =
  | { cause: "Pinned"; volume: string; node: string }
  | { cause: "NotSelected" }
  | { cause: "NotReady"; trouble: string }
  | { cause: "Cordoned" }
  | { cause: "Closed"; provider: string }
  | { cause: "Tainted"; key: string }
  | { cause: "Lacks" | "CPUFeature" | "Incompatible"; what: string }
  | { cause: "Memory" | "CPUs"; needed: number; free: number }
  | { cause: "Space"; pool: string; needed: number; free: number }
  | { cause: "Affinity" | "AntiAffinity"; other: string; node: string; topologyKey: string | undefined }
  | { cause: "N+1"; loss: string };

/** `breaks` is the loss that no longer fits, where N+1 only warns. */
export type Decision = { node: string; breaks?: string } | { refusals: Map<string, Refusal> };
