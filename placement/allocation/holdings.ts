import type { Share } from "../../resources/allocation.ts";
import { type Amount, amountsIn, NAMES } from "../../resources/values/amount.ts";

const read = new WeakMap<Share, Map<string, Amount>>();

/** By resource. Names are counted. */
export function amountsOfShare(share: Share): Map<string, Amount> {
  let amounts = read.get(share);
  if (!amounts) {
    amounts = amountsIn(share.amounts);
    for (const [resource, { length }] of Object.entries(share.names ?? {})) {
      amounts.set(resource, { value: length, unit: NAMES });
    }
    read.set(share, amounts);
  }
  return amounts;
}

/** What some shares hold together. */
export class Holdings {
  readonly #amounts = new Map<string, Map<string, Amount>>();
  readonly #counts = new Map<string, number>();
  readonly #names = new Map<string, Set<string>>();

  constructor(shares: Share[]) {
    for (const share of shares) this.add(share);
  }

  add(share: Share): void {
    const { provider } = share;
    const held = this.of(provider);
    for (const [resource, { value, unit }] of amountsOfShare(share)) {
      held.set(resource, { value: value + (held.get(resource)?.value ?? 0), unit });
    }
    this.#amounts.set(provider, held);
    this.#counts.set(provider, this.count(provider) + 1);
    for (const [resource, names] of Object.entries(share.names ?? {})) {
      const taken = this.names(resource);
      for (const name of names) taken.add(name);
      this.#names.set(resource, taken);
    }
  }

  /** By resource. */
  of(provider: string): Map<string, Amount> {
    return this.#amounts.get(provider) ?? new Map();
  }

  amount(provider: string, resource: string): number {
    return this.#amounts.get(provider)?.get(resource)?.value ?? 0;
  }

  count(provider: string): number {
    return this.#counts.get(provider) ?? 0;
  }

  /** From whichever provider: a name that moves to another one is still taken. */
  names(resource: string): Set<string> {
    return this.#names.get(resource) ?? new Set();
  }
}
