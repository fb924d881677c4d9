import type { Fleet } from "./fleet.ts";
import type { Guest, Refusal } from "./model.ts";

export interface Headroom {
  count: number;
  /** What runs out first. Undefined if the count stopped at `most`. */
  limit: Refusal["cause"] | undefined;
  /** Each node's reason against one more. */
  refusals: Map<string, Refusal>;
}

const RUN_OUT: Refusal["cause"][] = ["Memory", "CPUs", "Space", "AntiAffinity"];

/** How many more VMs like this one would be placed, each with disks of its own. */
export function capacity(original: Fleet, shape: Guest, most = 20_000): Headroom {
  const fleet = original.copy();
  for (let count = 0; count < most; count++) {
    const id = `${shape.id} #${count + 1}`;
    const guest = { ...shape, id, disks: shape.disks?.map((disk) => ({ ...disk, id: `${id} ${disk.id}` })) };
    const decision = fleet.place(guest);
    if ("refusals" in decision) return { count, limit: limitOf(decision.refusals), refusals: decision.refusals };
    fleet.book({ ...guest, node: decision.node });
  }
  return { count: most, limit: undefined, refusals: new Map() };
}

/** N+1 if a node has room but for it. Otherwise the commonest reason, where nodes that were never of use count last. */
function limitOf(refusals: Map<string, Refusal>): Refusal["cause"] {
  const causes = [...refusals.values()].map(({ cause }) => cause);
  if (causes.includes("N+1")) return "N+1";
  const weight = (cause: Refusal["cause"]) =>
    causes.filter((one) => one === cause).length + (RUN_OUT.includes(cause) ? causes.length : 0);
  return [...new Set(causes)].sort((a, b) => weight(b) - weight(a))[0] ?? "NotReady";
}
