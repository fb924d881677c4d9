import { type Allocation, type Draw, drawsIn, type Share, sharesOf } from "../../resources/allocation.ts";
import { NAMES, writeAmount } from "../../resources/values/amount.ts";
import type { Contender } from "../strategies/strategy.ts";
import type { Demand } from "./demand.ts";
import { Holdings } from "./holdings.ts";
import type { Stock } from "./stock.ts";
import type { Branch } from "./tree.ts";

/** A provider that is considered for a part, with what the draft has left of it. */
export interface Source extends Contender {
  branch: Branch;
  demand: Demand;
  free: Record<string, number>;
  /** Why N+1 allows no more here. */
  veto?: string | undefined;
}

const exceeds = (draw: Draw, others: Draw[]) => {
  const other = others.find(({ node, pool }) => node === draw.node && pool === draw.pool);
  return (["cpus", "memory", "space"] as const).some((field) => (draw[field] ?? 0) > (other?.[field] ?? 0));
};

/** What an Allocation is to hold in place of what it holds now, as it is being put together. It changes no books. */
export class Draft {
  readonly #stock: Stock;
  readonly #allocation: Allocation;
  readonly #before: Holdings;
  readonly #drawsBefore: Draw[];
  /** The names that the draft has, each after its resource. */
  readonly #named = new Set<string>();
  readonly #backed: Share[] = [];
  readonly #sources = new Map<string, Source>();

  constructor(allocation: Allocation, stock: Stock) {
    this.#stock = stock;
    this.#allocation = allocation;
    this.#before = new Holdings(sharesOf(allocation));
    this.#drawsBefore = drawsIn(sharesOf(allocation));
  }

  source(branch: Branch, demand: Demand): Source {
    const { name } = branch;
    const key = `${name} ${demand.from}`;
    const known = this.#sources.get(key);
    if (known) return known;
    const byResource = (amount: (resource: string) => number) =>
      Object.fromEntries(demand.resources.map((resource) => [resource, amount(resource)]));
    const source = {
      name,
      branch,
      demand,
      capacity: byResource((resource) => this.#stock.level(branch, resource).capacity),
      free: byResource((resource) => this.#free(branch, resource)),
      count: this.#stock.held.count(name) - this.#before.count(name),
      load: 0,
    };
    this.#sources.set(key, source);
    return source;
  }

  /** Why N+1 does not allow what is taken so far, with one more share from each of these. */
  breaksRedundancy(...sources: Source[]): string | undefined {
    if (sources.length > 0 && !sources.at(-1)?.branch.backing) return undefined;
    const draws = drawsIn([...this.#backed, ...sources.map(countedShare)]);
    const grows = draws.some((draw) => exceeds(draw, this.#drawsBefore));
    return grows ? this.#stock.books.refuseDraws(this.#allocation, draws) : undefined;
  }

  /** Takes one share. It keeps as many as it needs of the names in `had`. */
  take(source: Source, had?: Share): Share {
    const share = countedShare(source);
    for (const [resource, { value, unit }] of source.demand.needs) {
      source.free[resource] = (source.free[resource] ?? 0) - value;
      if (unit !== NAMES) continue;
      const kept = new Map(Object.entries(had?.names ?? {})).get(resource)?.slice(0, value) ?? [];
      for (const name of kept) this.#named.add(`${resource} ${name}`);
      share.names = { ...share.names, [resource]: kept };
    }
    source.count++;
    if (source.branch.backing) this.#backed.push(share);
    return share;
  }

  /** Fills up the names of the shares, once all are taken and it is known which names are kept. False if they run out. */
  name(shares: { source: Source; share: Share }[]): boolean {
    const unused = new Map<string, Iterator<string, undefined>>();
    for (const { source, share } of shares) {
      for (const [resource, names] of Object.entries(share.names ?? {})) {
        const key = `${source.name} ${resource}`;
        const supply = unused.get(key) ?? this.#unused(source.branch, resource);
        unused.set(key, supply);
        while (names.length < (source.demand.needs.get(resource)?.value ?? 0)) {
          const { value: name } = supply.next();
          if (name === undefined) return false;
          names.push(name);
        }
      }
    }
    return true;
  }

  *#unused({ offers }: Branch, resource: string): Generator<string, undefined> {
    const [held, own] = [this.#stock.held.names(resource), this.#before.names(resource)];
    for (const name of offers.get(resource)?.names ?? []) {
      if (this.#named.has(`${resource} ${name}`) || (held.has(name) && !own.has(name))) continue;
      this.#named.add(`${resource} ${name}`);
      yield name;
    }
  }

  /** What it holds there already stays its own, also where the provider is overbooked. */
  #free(branch: Branch, resource: string): number {
    const own = this.#before.amount(branch.name, resource);
    const { capacity, used } = this.#stock.level(branch, resource);
    const names = branch.offers.get(resource)?.names;
    const taken = names ? [...this.#stock.held.names(resource)].filter((name) => names.has(name)).length : used;
    return own + Math.max(capacity - taken, 0);
  }
}

function countedShare({ name, demand }: Source): Share {
  const counted = [...demand.needs].filter(([, { unit }]) => unit !== NAMES);
  const amounts = Object.fromEntries(counted.map(([resource, amount]) => [resource, writeAmount(amount)]));
  return { from: demand.from, provider: name, ...(counted.length > 0 && { amounts }) };
}

/** The first resource of which it has too little. Force goes past all but names. */
export function shortage({ demand, free }: Source, force: boolean): string | undefined {
  for (const [resource, { value, unit }] of demand.needs) {
    if (value > Math.max(free[resource] ?? 0, 0) && (!force || unit === NAMES)) return resource;
  }
  return undefined;
}

export function describeShortage({ name, demand, free }: Source, resource: string): string {
  const need = demand.needs.get(resource) ?? { value: 0, unit: "" };
  const left = writeAmount({ value: Math.max(free[resource] ?? 0, 0), unit: need.unit });
  return `${name} has ${left} of ${resource} free, and this needs ${writeAmount(need)}`;
}
