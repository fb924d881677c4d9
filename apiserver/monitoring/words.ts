import type { TSchema } from "@sinclair/typebox";
import type { Kind } from "../../resources/definition/kind.ts";

/** The words that a field of a kind's status can hold, such as its phases. */
export function wordsOf(kind: Kind, ...path: string[]): string[] {
  const words = ["status", ...path].reduce((schema: TSchema, field) => schema.properties[field], kind.schema).enum;
  if (!words) throw new Error(`${kind.kind} has no choice at status.${path.join(".")}`);
  return words;
}
