import { bytesOf } from "../resources/values/size.ts";

const UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

export function bytes(count: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(count, 1)) / 10), UNITS.length - 1);
  const amount = count / 1024 ** power;
  return `${Number(amount.toFixed(amount < 100 && power > 0 ? 1 : 0))} ${UNITS[power]}`;
}

export const bytesIn = (size: string | undefined): number => (size ? bytesOf(size) : 0);

export const size = (text: string | undefined): string | undefined => text && bytes(bytesOf(text));

export const number = (count: number): string => count.toLocaleString("en");

export const counted = (count: number, one: string, many = `${one}s`): string =>
  `${number(count)} ${count === 1 ? one : many}`;

export function span(milliseconds: number): string {
  const seconds = Math.round(Math.abs(milliseconds) / 1000);
  if (seconds < 100) return `${seconds} s`;
  if (seconds < 100 * 60) return `${Math.round(seconds / 60)} min`;
  return seconds < 48 * 3600 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} d`;
}

export const sum = <T>(items: readonly T[], of: (item: T) => number): number =>
  items.reduce((total, item) => total + of(item), 0);

/** Puts n2 before n10. */
export const inOrder = new Intl.Collator("en", { numeric: true }).compare;

/** A first word such as n1 or web: is a name, and stays as it is. */
export const sentence = (text: string): string => text.replace(/^[a-z](?=[a-z]*( |$))/, (first) => first.toUpperCase());
