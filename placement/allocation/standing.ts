import { ready, stalled, type Verdict } from "../../resources/definition/conditions.ts";
import type { Provider } from "../../resources/provider.ts";
import { type Written, writeAmount } from "../../resources/values/amount.ts";
import type { Level, Stock } from "./stock.ts";
import type { Branch } from "./tree.ts";

const written = (value: number, resource: string, stock: Stock): Written =>
  writeAmount({ value, unit: stock.tree.unitOf(resource) ?? "" });

/** Of the provider and all below it. */
export function totalsOf({ members }: Branch, stock: Stock): Pick<Provider["status"], "capacity" | "used"> {
  const totals = new Map<string, Level>();
  for (const member of members) {
    for (const resource of stock.resourcesOf(member)) {
      const { capacity, used } = stock.level(member, resource);
      const sum = totals.get(resource) ?? { capacity: 0, used: 0 };
      totals.set(resource, { capacity: sum.capacity + capacity, used: sum.used + used });
    }
  }
  const sorted = [...totals].sort(([a], [b]) => (a < b ? -1 : 1));
  const column = (field: keyof Level) =>
    sorted.length > 0
      ? Object.fromEntries(sorted.map(([resource, level]) => [resource, written(level[field], resource, stock)]))
      : undefined;
  return { capacity: column("capacity"), used: column("used") };
}

/** Where more is booked than there is. */
export function excessOf(branch: Branch, stock: Stock): string | undefined {
  for (const resource of new Set([...stock.resourcesOf(branch), ...stock.held.of(branch.name).keys()])) {
    const { capacity, used } = stock.level(branch, resource);
    if (used <= capacity) continue;
    const unit = stock.held.of(branch.name).get(resource)?.unit ?? stock.tree.unitOf(resource) ?? "";
    return `${writeAmount({ value: used, unit })} of ${resource} is booked, and there is ${writeAmount({ value: capacity, unit })}`;
  }
  return undefined;
}

export function judgeProvider(branch: Branch, stock: Stock): Verdict {
  const { name, backing, path } = branch;
  if (branch.fault) return branch.fault;
  if (backing && !stock.backer(branch)) {
    const { node, pool } = backing;
    const what = !pool ? `Node ${node}` : node ? `Local Pool ${pool} on a node ${node}` : `Ceph Pool ${pool}`;
    return stalled("NothingBehind", `there is no ${what}; if none is to come, delete this Provider`);
  }
  const faulty = path.find(({ fault }) => fault);
  if (faulty)
    return stalled("ParentNotReady", `it is in ${faulty.name}; see: kubectl describe provider ${faulty.name}`);
  const excess = excessOf(branch, stock);
  if (excess) return stalled("Overbooked", `${excess}. Nothing is taken away; offer more, or release something`);
  const closedBy = stock.tree.closedBy(name);
  return closedBy ? ready("Closed", `it takes no new placements while ${closedBy} is closed`) : ready("Ready");
}
