import { matches } from "../resources/definition/selector.ts";
import type { Taint } from "../resources/node.ts";
import type { Placement } from "../resources/placement.ts";
import { footprint, type Refusal } from "./model.ts";

export interface Amounts {
  cpus: number;
  /** Bytes. */
  memory: number;
}

/** A node, as far as placement cares. */
export interface Candidate {
  name: string;
  labels: Record<string, string>;
  /** Why it can run nothing now. */
  trouble?: string | undefined;
  cordoned: boolean;
  taints: Taint[];
  free: Amounts;
  /** Each of the request's pools and networks that it cannot offer, with the cause. */
  lacks: string[];
  /** For a live move: what the running guest was started with, and this node does not have. */
  cannotTakeOver?: string | undefined;
}

export interface Request extends Placement {
  needs: Amounts;
  /** The local volumes that it uses. */
  pins: { volume: string; node: string }[];
  /** Where it is booked already. It stays there if it can, and no cordon or taint drives it off. */
  bookedOn?: string | undefined;
}

export type Decision = { node: string } | { refusals: Map<string, Refusal> };

export { footprint };

/** Picks the node with the most free memory among those that fit, or gives each node's reason. */
export function place(candidates: Candidate[], request: Request): Decision {
  const refusals = new Map<string, Refusal>();
  for (const node of candidates) {
    const refusal = refuse(node, request);
    if (refusal) refusals.set(node.name, refusal);
  }
  const rank = (node: Candidate) =>
    node.name === request.bookedOn ? 0 : repels(node, request, "PreferNoSchedule") ? 2 : 1;
  const [best] = candidates
    .filter(({ name }) => !refusals.has(name))
    .sort((a, b) => rank(a) - rank(b) || b.free.memory - a.free.memory || a.name.localeCompare(b.name));
  return best ? { node: best.name } : { refusals };
}

function refuse(node: Candidate, request: Request): Refusal | undefined {
  const { needs, nodes, nodeSelector } = request;
  const pin = request.pins.find((volume) => volume.node !== node.name);
  if (pin) return { cause: "Pinned", ...pin };
  if (nodes?.includes(node.name) === false) return { cause: "NotSelected" };
  if (!matches({ matchLabels: nodeSelector }, node.labels)) return { cause: "NotSelected" };
  if (node.trouble) return { cause: "NotReady", trouble: node.trouble };
  if (node.name !== request.bookedOn) {
    if (node.cordoned) return { cause: "Cordoned" };
    const taint = repels(node, request, "NoSchedule");
    if (taint) return { cause: "Tainted", key: taint.key };
  }
  if (node.cannotTakeOver) return { cause: "Incompatible", what: node.cannotTakeOver };
  if (needs.memory > node.free.memory) return { cause: "Memory", needed: needs.memory, free: node.free.memory };
  if (needs.cpus > node.free.cpus) return { cause: "CPUs", needed: needs.cpus, free: node.free.cpus };
  return node.lacks[0] ? { cause: "Lacks", what: node.lacks[0] } : undefined;
}

/** A taint with this effect that the request does not tolerate. */
function repels({ taints }: Candidate, { tolerations = [] }: Request, effect: Taint["effect"]): Taint | undefined {
  const tolerated = (taint: Taint) =>
    tolerations.some(
      ({ key = taint.key, operator, value = "", effect: only = effect }) =>
        key === taint.key && only === effect && (operator === "Exists" || value === (taint.value ?? "")),
    );
  return taints.find((taint) => taint.effect === effect && !tolerated(taint));
}
