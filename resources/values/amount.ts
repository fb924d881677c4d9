import { formatSize, readSize } from "./size.ts";

/** As it is written: 8, 16Gi or 500 IOPS. */
export type Written = string | number;

export interface Amount {
  value: number;
  /** Empty for a plain count. */
  unit: string;
}

// Neither can be written as a unit, since that has no space in it.
export const BYTES = "in bytes";
export const NAMES = "by name";

const COUNT = /^(\d{1,12})(?: ?([A-Za-z][A-Za-z0-9/]{0,15}))?$/;
const LIKE_A_SIZE = /^[\d.]+ ?[kmgtp]i?b?$/i;

export function readAmount(written: unknown): Amount | { problem: string } {
  const text = typeof written === "string" || typeof written === "number" ? `${written}` : "";
  if (LIKE_A_SIZE.test(text)) {
    const size = readSize(text);
    return "problem" in size ? size : { value: size.bytes, unit: BYTES };
  }
  const [, digits, unit = ""] = COUNT.exec(text) ?? [];
  if (digits) return { value: Number(digits), unit };
  return { problem: "must be a whole number of at most 12 digits, alone or with a unit: 8, 16Gi or 500 IOPS" };
}

/** An amount that has passed validation. */
export function amountOf(written: Written): Amount {
  const amount = readAmount(written);
  if ("problem" in amount) throw new RangeError(`${written} ${amount.problem}`);
  return amount;
}

export const amountsIn = (written: Record<string, Written> = {}): Map<string, Amount> =>
  new Map(Object.entries(written).map(([resource, amount]) => [resource, amountOf(amount)]));

export function writeAmount({ value, unit }: Amount): Written {
  if (unit === BYTES) return formatSize(value);
  return unit && unit !== NAMES ? `${value} ${unit}` : value;
}

/** Ends a sentence such as "memory is counted". */
export function describeUnit(unit: string): string {
  if (unit === BYTES) return "as a size, such as 16Gi";
  return unit === NAMES ? NAMES : unit ? `in ${unit}, such as 100 ${unit}` : "as a plain number";
}
