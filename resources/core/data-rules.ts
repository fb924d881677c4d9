import { isDeepStrictEqual } from "node:util";
import { flag, optional } from "../definition/fields.ts";
import { forbidden, invalid, type Problem } from "../definition/kind.ts";

// What Secrets and ConfigMaps have in common.

export const immutable = optional(flag("Forbids any later change to the data."));

export function keyProblems(field: string, data: Record<string, string> = {}): Problem[] {
  return Object.keys(data)
    .filter((key) => !/^(?!\.$|\.\.)[-._a-zA-Z0-9]{1,253}$/.test(key))
    .map((key) => invalid(`${field}.${key}`, "the key must be at most 253 letters, digits, '-', '_' and '.'"));
}

export function frozenProblems<T extends { immutable?: boolean }>(next: T, previous: T, fields: (keyof T & string)[]) {
  return [...fields, "immutable" as const]
    .filter((field) => previous.immutable && !isDeepStrictEqual(next[field], previous[field]))
    .map((field) => forbidden(field, "cannot change while immutable is set; delete the object and make it again"));
}
