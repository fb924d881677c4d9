// How figures and other people's text are put before a reader.
import { styleText } from "node:util";

export const percent = (part: number, whole: number): string =>
  whole > 0 ? `${Math.round((100 * part) / whole)}%` : "-";

/** Bytes, to about three digits. */
export function roughly(bytes: number | undefined): string {
  if (bytes === undefined) return "-";
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 5);
  const value = bytes / 1024 ** power;
  return `${Number(value.toFixed(value < 10 ? 1 : 0))}${["", "Ki", "Mi", "Gi", "Ti", "Pi"][power]}`;
}

/** A message may quote a tenant or a guest, who must not get to steer an administrator's terminal. */
export const oneLine = (text: string): string => text.replace(/[\p{Cc}\s]+/gu, " ").trim();

const isTerminal = () => process.stdout.isTTY && process.env.TERM !== "dumb";

export const coloured = (colour: "red" | "yellow" | "green" | "dim" | "bold", text: string): string =>
  isTerminal() && !process.env.NO_COLOR ? styleText(colour, text) : text;

/** Breaks a text that begins at a terminal's column `indent` between its words. In a pipe it stays one line. */
export function wrapped(text: string, indent: number): string {
  const room = (isTerminal() ? process.stdout.columns : 0) - indent;
  if (room < 20) return text;
  return text.replace(new RegExp(`(?=.{${room + 1}})(.{1,${room}}) `, "gy"), `$1\n${" ".repeat(indent)}`);
}
