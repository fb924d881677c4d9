import type { Amount } from "../../resources/values/amount.ts";

/** Who uses something. A VM or a Volume is no holder of its own: it counts towards its namespace. */
export interface Holder {
  /** An AllocationType, or VirtualMachine or Volume. */
  type: string;
  /** A namespace. */
  owner: string;
  allocation?: string;
  displayName?: string;
}

interface Measured extends Amount {
  provider: string;
  resource: string;
}

export type Fact =
  | { fact: "place"; provider: string; type: string; parent: string }
  | ({ fact: "capacity" } & Measured)
  | ({ fact: "use" } & Measured & Holder);

/** Use and capacity at one moment, in the form that the ledger stores: a number for each key, and none that is 0. */
export type Facts = Map<string, number>;

/** Only a display name can contain it, and that comes last. */
const SEPARATOR = "|";

export function keyOfFact(one: Fact): string {
  if (one.fact === "place") return ["p", one.provider, one.type, one.parent].join(SEPARATOR);
  const measured = [one.provider, one.resource, one.unit];
  if (one.fact === "capacity") return ["c", ...measured].join(SEPARATOR);
  return ["u", ...measured, one.type, one.owner, one.allocation, one.displayName].join(SEPARATOR);
}

export const valueOfFact = (one: Fact): number => (one.fact === "place" ? 1 : one.value);

export function* readFacts(facts: Facts): Generator<Fact> {
  for (const [key, value] of facts) {
    const [fact, provider = "", first = "", second = "", type = "", owner = "", allocation, ...name] =
      key.split(SEPARATOR);
    const measured = { provider, resource: first, unit: second, value };
    if (fact === "p") yield { fact: "place", provider, type: first, parent: second };
    if (fact === "c") yield { fact: "capacity", ...measured };
    if (fact === "u") yield { fact: "use", ...measured, type, owner, allocation, displayName: name.join(SEPARATOR) };
  }
}
