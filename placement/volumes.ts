import { type Verdict, waiting } from "../resources/definition/conditions.ts";
import { Node } from "../resources/node.ts";
import { bytesOf, formatSize } from "../resources/values/size.ts";
import { poolOf, type Volume } from "../resources/volume.ts";
import type { Books } from "./books.ts";
import { askedDisk, volumeClaim } from "./entries.ts";
import { explain, tell } from "./explain.ts";
import type { Refusal } from "./model.ts";

/** Whether it asks for more than is booked for it. */
export const wantsToGrow = ({ spec, status }: Volume): boolean =>
  bytesOf(spec.size ?? "0Mi") > Math.max(bytesOf(status.bookedSize ?? "0Mi"), bytesOf(status.size ?? "0Mi"));

/** The nodes that could make a Local Volume, the one with the most space that is not booked first. */
export function nodesFor({ spec }: Volume, books: Books): string[] {
  const { fleet } = books;
  return fleet
    .nodes()
    .filter(
      ({ name, trouble, cordoned }) => trouble === undefined && (spec.nodeName ? name === spec.nodeName : !cordoned),
    )
    .filter(({ pools }) => pools.some(({ name, problem }) => name === spec.pool && !problem))
    .map(({ name }) => {
      const report = books.get(Node, { name })?.status.pools?.find((pool) => pool.name === spec.pool);
      const { capacity = 0, used } = fleet.spaceIn(spec.pool, name);
      return { name, unbooked: capacity - used, available: bytesOf(report?.available ?? "0Mi") };
    })
    .sort((a, b) => b.unbooked - a.unbooked || b.available - a.available)
    .map(({ name }) => name);
}

/** The first of these nodes on which the size that a Volume asks for can be booked. A shared Pool is the same on all. */
export function findSpace(
  volume: Volume,
  nodes: string[],
  books: Books,
): { nodeName: string; bookedSize: string } | Verdict {
  const disk = askedDisk(volume.metadata, { ...volume.spec, pool: poolOf(volume) }, books);
  const refusals = new Map<string, Refusal>();
  for (const nodeName of nodes) {
    const refusal = books.fleet.refuseClaim(volumeClaim(disk, nodeName));
    if (!refusal) return { nodeName, bookedSize: formatSize(disk.size) };
    if (disk.shared) return waiting("NoSpace", tell("the cluster", refusal).join(". Try: "));
    refusals.set(nodeName, refusal);
  }
  return waiting("NoSpace", explain(refusals));
}
