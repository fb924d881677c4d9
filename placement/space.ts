import type { Disk, FleetNode, Refusal } from "./model.ts";

/** A shared pool, or one node's part of a Local one. */
interface Store {
  used: number;
  /** By disk: the size that each of its holders names. */
  disks: Map<string, number[]>;
}

const SHARED = "";
const largest = (sizes: number[] = []) => Math.max(0, ...sizes);

/** The books of the pools. */
export class Space {
  readonly sharedCapacity = new Map<string, number>();
  /** By shared pool: the closed Provider that keeps new disks out of it. */
  readonly closedBy = new Map<string, string | undefined>();
  readonly #pools = new Map<string, Map<string, Store>>();

  /** Books the disks of one holder on a node, or gives them back. */
  enter(disks: Disk[] | undefined, node: string | undefined, held: boolean): void {
    for (const { id, pool, shared, size } of disks ?? []) {
      const place = shared ? SHARED : node;
      if (place === undefined) continue;
      const stores = this.#pools.get(pool) ?? new Map<string, Store>();
      const store = stores.get(place) ?? { used: 0, disks: new Map<string, number[]>() };
      const before = store.disks.get(id) ?? [];
      const after = held ? [...before, size] : before.toSpliced(before.indexOf(size), 1);
      store.used += largest(after) - largest(before);
      setOrDelete(store.disks, id, after, after.length > 0);
      setOrDelete(stores, place, store, store.disks.size > 0);
      setOrDelete(this.#pools, pool, stores, stores.size > 0);
    }
  }

  /** Of a shared pool if no node is given. */
  in(pool: string, node: FleetNode | undefined): { capacity: number | undefined; used: number } {
    return {
      capacity: node ? node.pools.find(({ name }) => name === pool)?.capacity : this.sharedCapacity.get(pool),
      used: this.#pools.get(pool)?.get(node?.name ?? SHARED)?.used ?? 0,
    };
  }

  /** Only what is not booked yet needs room, so a pool that is overfull stops no VM whose disks are in it. */
  refuse(disks: Disk[], node: FleetNode | undefined): Refusal | undefined {
    for (const { id, pool, shared } of disks) {
      const place = shared ? undefined : node;
      const { capacity = Infinity, used } = this.in(pool, place);
      const booked = this.#pools.get(pool)?.get(place?.name ?? SHARED)?.disks;
      const provider = place ? place.pools.find(({ name }) => name === pool)?.closedBy : this.closedBy.get(pool);
      if (provider && !booked?.has(id)) return { cause: "Closed", provider };
      let needed = 0;
      for (const disk of disks)
        if (disk.pool === pool) needed += Math.max(0, disk.size - largest(booked?.get(disk.id)));
      const free = Math.max(0, capacity - used);
      if (needed > free) return { cause: "Space", pool, needed, free };
    }
    return undefined;
  }
}

function setOrDelete<T>(map: Map<string, T>, key: string, value: T, keep: boolean): void {
  if (keep) map.set(key, value);
  else map.delete(key);
}
