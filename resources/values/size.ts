export const Mi = 2 ** 20;
export const Gi = 2 ** 30;

const UNITS = {
  Pi: 2n ** 50n,
  Ti: 2n ** 40n,
  Gi: 2n ** 30n,
  Mi: 2n ** 20n,
  Ki: 2n ** 10n,
  P: 10n ** 15n,
  T: 10n ** 12n,
  G: 10n ** 9n,
  M: 10n ** 6n,
  k: 10n ** 3n,
};
const LARGEST = 4n * UNITS.Pi;

export const SIZE_PATTERN = `^([0-9]{1,16})(?:\\.([0-9]{1,9}))?(${Object.keys(UNITS).join("|")})$`;
const SIZE = new RegExp(SIZE_PATTERN);

/** Reads a size such as 512Mi. The result is rounded up to whole Mi, which both memory and disks can be. */
export function readSize(value: unknown): { bytes: number } | { problem: string } {
  const match = typeof value === "string" ? SIZE.exec(value) : null;
  if (!match) return { problem: hint(typeof value === "object" ? "" : String(value)) };
  const [, whole = "", fraction = "", unit] = match;
  const step = UNITS.Mi * 10n ** BigInt(fraction.length);
  const bytes = ((BigInt(whole + fraction) * UNITS[unit as keyof typeof UNITS] + step - 1n) / step) * UNITS.Mi;
  return bytes > LARGEST ? { problem: "must be at most 4Pi" } : { bytes: Number(bytes) };
}

function hint(text: string): string {
  const [, amount, unit] = /^\s*([0-9]{1,16}(?:\.[0-9]{1,9})?) ?([kmgtp]i?b?|)\s*$/i.exec(text) ?? [];
  if (amount === undefined) return "must be a size with a unit, such as 512Mi or 20Gi";
  if (!unit) return `needs a unit: write ${amount}Mi or ${amount}Gi`;
  if (unit === "m") return `a lower-case m means thousandths of a byte: write ${amount}Mi`;
  return `is not spelled as a size: write ${amount}${unit.charAt(0).toUpperCase()}i`;
}

/** The bytes in a size that has passed validation. */
export function bytesOf(size: string): number {
  const result = readSize(size);
  if ("problem" in result) throw new RangeError(`${size} ${result.problem}`);
  return result.bytes;
}

/** The shortest exact spelling, after rounding up to whole Mi. */
export function formatSize(bytes: number): string {
  const rounded = Math.ceil(bytes / Mi) * Mi;
  const unit = (["Pi", "Ti", "Gi"] as const).find((name) => rounded > 0 && rounded % Number(UNITS[name]) === 0) ?? "Mi";
  return `${rounded / Number(UNITS[unit])}${unit}`;
}
