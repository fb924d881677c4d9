import { add, fitsIn, type Host } from "../hosts.ts";
import type { Amounts } from "../model.ts";
import type { Seat } from "../seat.ts";
import { clash, isRequired, partnersOf, type Tie, Whereabouts } from "../ties.ts";

/**
 * Packing is NP-hard, so one question may waste only so many steps on packings that fail. Steps, unlike time, give
 * the same answer on every machine. One step is one look at one node.
 */
export interface Effort {
  left: number;
}

const MOST_SEARCHED = 200;
const MOST_STEPS_OF_A_SEARCH = 30_000;
const RESOURCES = ["memory", "cpus"] as const;

interface Bin extends Amounts {
  host: Host;
}

interface Item extends Amounts {
  seat: Seat;
  /** Its partners among the survivors. */
  fixed: Whereabouts[];
  /** Its partners among the other items. */
  loose: { tie: Tie; item: Item }[];
  bin: Bin | undefined;
}

/** Finds each seat a survivor, with all its constraints. Undefined if there is no way, or if none was found. */
export function pack(
  seats: Seat[],
  survivors: Host[],
  isGone: (host: Host) => boolean,
  effort: Effort,
): Map<Seat, Host> | undefined {
  const least = leastOf(seats.map(({ needs }) => needs));
  const bins: Bin[] = [];
  for (const host of survivors)
    if (fitsIn(least, host.spare)) bins.push({ cpus: host.spare.cpus, memory: host.spare.memory, host });
  let steps = survivors.length + 10 * seats.length;
  if (RESOURCES.every((resource) => withinBounds(seats, bins, resource))) {
    const room = totalOf(bins);
    const size = ({ cpus, memory }: Amounts) => cpus / (room.cpus || 1) + memory / (room.memory || 1);
    const items = itemsOf(seats, isGone).sort((a, b) => size(b) - size(a));
    let found = bestFit(items, bins, size);
    steps += items.length * bins.length;
    if (!found && items.length <= MOST_SEARCHED && effort.left > 0) {
      const allowance = { left: MOST_STEPS_OF_A_SEARCH };
      found = search(
        items,
        bins.sort((a, b) => size(a) - size(b)),
        allowance,
      );
      steps += MOST_STEPS_OF_A_SEARCH - allowance.left;
    }
    if (found) return new Map(items.flatMap(({ seat, bin }) => (bin ? [[seat, bin.host]] : [])));
  }
  effort.left -= steps;
  return undefined;
}

function totalOf(all: Amounts[]): Amounts {
  const total = { cpus: 0, memory: 0 };
  for (const one of all) add(total, one);
  return total;
}

const leastOf = (all: Amounts[]): Amounts => ({
  cpus: all.reduce((least, { cpus }) => Math.min(least, cpus), Infinity),
  memory: all.reduce((least, { memory }) => Math.min(least, memory), Infinity),
});

/** What any packing needs: for each size, the VMs that are at least so large fit, by number and by sum, in the gaps that are. */
function withinBounds(seats: Seat[], bins: Bin[], resource: keyof Amounts): boolean {
  const sizes = Float64Array.from(seats.map(({ needs }) => needs[resource]))
    .sort()
    .reverse();
  const gaps = bins.map((bin) => bin[resource]);
  let sum = 0;
  return sizes.every((size, index) => {
    sum += size;
    if (size === 0 || size === sizes[index + 1]) return true;
    let [places, room] = [0, 0];
    for (const gap of gaps) {
      if (gap < size) continue;
      places += Math.floor(gap / size);
      room += gap;
      if (places > index && room >= sum) return true;
    }
    return false;
  });
}

function itemsOf(seats: Seat[], isGone: (host: Host) => boolean): Item[] {
  const items = new Map<Seat, Item>();
  for (const seat of seats)
    items.set(seat, { cpus: seat.needs.cpus, memory: seat.needs.memory, seat, fixed: [], loose: [], bin: undefined });
  for (const [seat, own] of items)
    for (const tie of seat.ties.filter(isRequired)) {
      const fixed = new Whereabouts(tie);
      own.fixed.push(fixed);
      for (const partner of partnersOf(tie)) {
        const item = items.get(partner);
        if (item && item !== own) own.loose.push({ tie, item });
        else if (!isGone(partner.host)) fixed.note(partner, partner.host);
      }
    }
  return [...items.values()];
}

function accepts(bin: Bin, item: Item): boolean {
  if (item.memory > bin.memory || item.cpus > bin.cpus || !item.seat.eligibility.admits(bin.host)) return false;
  for (const partners of item.fixed) if (partners.clashes(bin.host) > 0) return false;
  for (const { tie, item: other } of item.loose) if (other.bin && clash(tie, bin.host, other.bin.host)) return false;
  return true;
}

function put(item: Item, bin: Bin | undefined): void {
  if (item.bin) add(item.bin, item);
  if (bin) add(bin, item, -1);
  item.bin = bin;
}

/** Each item goes where it leaves least. One that finds no place goes first in the next round. */
function bestFit(items: Item[], bins: Bin[], size: (amounts: Amounts) => number): boolean {
  let order = items;
  for (let round = 0; round < 3; round++) {
    const stuck = order.find((item) => {
      let [best, tightest]: [Bin | undefined, number] = [undefined, Infinity];
      for (const bin of bins)
        if (item.memory <= bin.memory && size(bin) < tightest && accepts(bin, item))
          [best, tightest] = [bin, size(bin)];
      put(item, best);
      return !best;
    });
    if (!stuck) return true;
    for (const item of items) put(item, undefined);
    if (stuck === order[0]) break;
    order = [stuck, ...order.filter((item) => item !== stuck)];
  }
  return false;
}

/** Tries every packing, but for those that only swap equal items or equal bins, until the allowance is spent. */
function search(items: Item[], bins: Bin[], allowance: Effort): boolean {
  const isPlain = ({ fixed }: Item) => fixed.length === 0;
  const binsAreAlike = items.every(
    (item) => isPlain(item) && bins.every(({ host }) => item.seat.eligibility.admits(host)),
  );
  const same = (a: Amounts, b: Amounts) => a.cpus === b.cpus && a.memory === b.memory;
  const levels = items.map((item, index) => {
    const [previous, rest] = [items[index - 1], items.slice(index)];
    const repeats =
      previous &&
      same(item, previous) &&
      isPlain(item) &&
      isPlain(previous) &&
      item.seat.eligibility === previous.seat.eligibility;
    return { item, repeats, least: leastOf(rest), total: totalOf(rest) };
  });

  function descend(depth: number, previousBin: number): boolean {
    const level = levels[depth];
    if (!level) return true;
    const { item, repeats, least, total } = level;
    allowance.left -= bins.length;
    const usable = { cpus: 0, memory: 0 };
    for (const bin of bins) if (fitsIn(least, bin)) add(usable, bin);
    if (!fitsIn(total, usable)) return false;
    const tried: Bin[] = [];
    for (let index = repeats ? previousBin : 0; index < bins.length && allowance.left > 0; index++) {
      const bin = bins[index];
      if (!bin || !accepts(bin, item) || (binsAreAlike && tried.some((other) => same(bin, other)))) continue;
      put(item, bin);
      if (descend(depth + 1, index)) return true;
      put(item, undefined);
      tried.push(bin);
    }
    return false;
  }
  return items.every((item) => bins.some((bin) => accepts(bin, item))) && descend(0, 0);
}
