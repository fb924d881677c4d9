import { isDeepStrictEqual } from "node:util";
import type { Amounts, FleetNode } from "./model.ts";
import type { Seat } from "./seat.ts";
import type { Contender } from "./strategies/strategy.ts";

/** Where a node stands under a topology label: the label's value, or the node itself. */
export type Domain = string | Host;

export const fitsIn = (needs: Amounts, room: Amounts): boolean =>
  needs.memory <= room.memory && needs.cpus <= room.cpus;

export function add(to: Amounts, amounts: Amounts, times = 1): void {
  to.cpus += amounts.cpus * times;
  to.memory += amounts.memory * times;
}

/** A node with its books. */
export class Host implements Contender {
  readonly name: string;
  /** Undefined while bookings name a node that the fleet does not know. */
  node: FleetNode | undefined;
  /** Its place in `Hosts.all`. */
  index = -1;
  down = true;
  capacity: Amounts = { cpus: 0, memory: 0 };
  load = 0;
  count = 0;
  /** What is left now. */
  readonly free: Amounts = { cpus: 0, memory: 0 };
  /** What is left once the moves in flight have ended. */
  readonly spare: Amounts = { cpus: 0, memory: 0 };
  /** The VMs that are here once the moves in flight have ended. */
  readonly seats = new Set<Seat>();

  constructor(name: string) {
    this.name = name;
  }

  describe(node: FleetNode | undefined): void {
    const capacity = node?.capacity ?? { cpus: 0, memory: 0 };
    for (const room of [this.free, this.spare]) {
      add(room, this.capacity, -1);
      add(room, capacity);
    }
    this.node = node;
    this.capacity = capacity;
    this.down = !node || node.trouble !== undefined;
    this.load = node?.load ?? 0;
  }

  domain(topologyKey: string | undefined): Domain {
    if (topologyKey === undefined) return this;
    const value = this.node?.labels[topologyKey];
    return typeof value === "string" ? value : this;
  }
}

/** What of a node bears on where VMs can fail over to. Its load and its pools' sizes change all the time, and do not. */
const shapeOf = (node: FleetNode | undefined) =>
  node && {
    ...node,
    load: 0,
    trouble: node.trouble !== undefined,
    pools: node.pools.map(({ name, problem }) => ({ name, problem })),
  };

export class Hosts {
  /** Grows whenever the answer to "which nodes may run this VM, and how large are they" may have changed. */
  version = 0;
  readonly #byName = new Map<string, Host>();
  #sorted: Host[] | undefined;

  find(name: string): Host | undefined {
    return this.#byName.get(name);
  }

  /** Makes one up for a booking that arrives before its node, or outlives it. */
  named(name: string): Host {
    const known = this.#byName.get(name);
    if (known) return known;
    const host = new Host(name);
    this.#byName.set(name, host);
    this.#changed();
    return host;
  }

  describe(name: string, node: FleetNode | undefined): void {
    const host = this.named(name);
    if (!isDeepStrictEqual(shapeOf(host.node), shapeOf(node))) this.#changed();
    host.describe(node);
    this.forgetIfUnused(host);
  }

  forgetIfUnused(host: Host): void {
    if (host.node || host.count > 0 || host.free.cpus !== 0 || host.free.memory !== 0) return;
    this.#byName.delete(host.name);
    this.#changed();
  }

  /** By name. */
  get all(): Host[] {
    if (!this.#sorted) {
      this.#sorted = [...this.#byName.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
      for (const [index, host] of this.#sorted.entries()) host.index = index;
    }
    return this.#sorted;
  }

  #changed(): void {
    this.version++;
    this.#sorted = undefined;
  }
}
