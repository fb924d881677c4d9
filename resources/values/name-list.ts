import ipaddr from "ipaddr.js";
import { addressNumber, addressText, isAddress, subnetOf } from "./subnet.ts";

/** Addresses from the first to the last, as numbers. */
interface Range {
  first: number;
  last: number;
}

const LONGEST_RANGE = 65_536;
const NAME = /^[a-z0-9]([-a-z0-9_.:]{0,251}[a-z0-9])?$/;
const LIKE_ADDRESSES = /^\d+\.\d+\.\d+\.|\/|:.*-/;

function rangeOf(entry: string): Range | undefined {
  if (ipaddr.IPv4.isValidCIDRFourPartDecimal(entry)) {
    const { network, broadcast } = subnetOf(entry);
    return { first: network + 1, last: broadcast - 1 };
  }
  const [first = "", last = first, ...more] = entry.split("-");
  if (more.length > 0 || !isAddress(first) || !isAddress(last)) return undefined;
  return { first: addressNumber(first), last: addressNumber(last) };
}

export function nameEntryProblem(entry: string): string | undefined {
  if (!LIKE_ADDRESSES.test(entry)) {
    return NAME.test(entry) ? undefined : "must be at most 253 lower-case letters, digits, '-', '_', '.' and ':'";
  }
  const range = rangeOf(entry);
  if (!range) return "must be an IPv4 address, a range such as 10.0.0.10-10.0.0.50, or a subnet such as 10.0.1.0/24";
  if (range.first > range.last) return "has no address in it: a range runs upwards, and a subnet is /30 or larger";
  return range.last - range.first < LONGEST_RANGE ? undefined : `must hold at most ${LONGEST_RANGE} addresses`;
}

/** The names that valid entries stand for. Ranges are never spelled out in memory. */
export class NameList {
  readonly #plain: Set<string>;
  /** In order, and apart from each other. */
  readonly #ranges: Range[] = [];
  readonly size: number;

  constructor(entries: string[]) {
    this.#plain = new Set(entries.filter((entry) => !LIKE_ADDRESSES.test(entry)));
    const ranges = entries.flatMap((entry) => (this.#plain.has(entry) ? [] : (rangeOf(entry) ?? [])));
    for (const range of ranges.sort((a, b) => a.first - b.first)) {
      const previous = this.#ranges.at(-1);
      if (previous && range.first <= previous.last) previous.last = Math.max(previous.last, range.last);
      else this.#ranges.push(range);
    }
    this.size = this.#ranges.reduce((sum, { first, last }) => sum + last - first + 1, this.#plain.size);
  }

  has(name: string): boolean {
    if (!LIKE_ADDRESSES.test(name)) return this.#plain.has(name);
    const address = addressNumber(name);
    return this.#ranges.some(({ first, last }) => first <= address && address <= last);
  }

  /** A name that both have. */
  sharedWith(other: NameList): string | undefined {
    for (const name of this.#plain) if (other.#plain.has(name)) return name;
    for (const { first, last } of this.#ranges) {
      const crossing = other.#ranges.find((range) => range.first <= last && first <= range.last);
      if (crossing) return addressText(Math.max(first, crossing.first));
    }
    return undefined;
  }

  *[Symbol.iterator](): Generator<string> {
    yield* this.#plain;
    for (const { first, last } of this.#ranges) for (let one = first; one <= last; one++) yield addressText(one);
  }
}
