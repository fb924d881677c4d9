import { verdictOf } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { isShared, Pool } from "../../resources/pool.ts";
import type { Backing } from "../../resources/provider.ts";
import type { Books } from "../books.ts";
import type { Records } from "../entries.ts";
import type { Amounts } from "../model.ts";
import { type Backer, Stock } from "./stock.ts";

/** A shared Pool is one provider, and a Local one is a provider on each node that has it. */
export function exists({ node, pool }: Backing, records: Records): boolean {
  const host = node ? records.get(Node, { name: node }) : undefined;
  if (!pool) return host !== undefined;
  const found = records.get(Pool, { name: pool });
  if (!found || isShared(found)) return found !== undefined && !node;
  return host?.status.pools?.some(({ name }) => name === pool) ?? false;
}

function nodeBacker(node: Node, { fleet }: Books): Backer {
  const { metadata, spec } = node;
  const room = fleet.roomOn(metadata.name);
  const level = (resource: keyof Amounts) => ({
    capacity: room?.capacity[resource] ?? 0,
    used: room?.used[resource] ?? 0,
  });
  const taint = spec.taints?.find(({ effect }) => effect === "NoSchedule");
  const obstacles = [
    isDeleting(node) && "is being removed",
    verdictOf(node).state !== "Ready" && "is not ready",
    spec.unschedulable && "is cordoned",
    taint && `has the taint ${taint.key}`,
  ];
  return {
    labels: metadata.labels ?? {},
    unavailable: obstacles.find(Boolean) || undefined,
    levels: { cpu: level("cpus"), memory: level("memory") },
  };
}

function poolBacker(pool: Pool, node: Node | undefined, { fleet }: Books): Backer {
  const { metadata, spec } = pool;
  const { capacity = 0, used } = fleet.spaceIn(metadata.name, node?.metadata.name);
  const failing = node
    ? node.status.pools?.some(({ name, problem }) => name === metadata.name && problem)
    : verdictOf(pool).state === "Stalled";
  return {
    labels: metadata.labels ?? {},
    namespaceSelector: spec.namespaceSelector,
    unavailable: isDeleting(pool) ? "is being deleted" : failing ? "is not ready" : undefined,
    levels: { storage: { capacity, used } },
  };
}

/** All providers, as the books have them now. The nodes in `lost` are taken to be gone. */
export function stockOf(books: Books, lost: string[] = []): Stock {
  return new Stock(books.providers, books.holdings, {
    backer(backing) {
      if (!exists(backing, books) || lost.includes(backing.node ?? "")) return undefined;
      const node = books.get(Node, { name: backing.node ?? "" });
      const pool = books.get(Pool, { name: backing.pool ?? "" });
      return pool ? poolBacker(pool, node, books) : node && nodeBacker(node, books);
    },
    refuseDraws: (allocation, draws) => books.refuseDraws(allocation, draws),
  });
}
