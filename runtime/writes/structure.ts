import { isDeepStrictEqual } from "node:util";
import { fieldSchema, type JsonSchema } from "../../resources/definition/published-schema.ts";
import { isFields } from "../documents/document.ts";
import { type FieldSet, setOf } from "./field-set.ts";

/** A field or a list's item, which one manager can own while another owns the next. */
export interface Part {
  value: unknown;
  schema: JsonSchema;
}

export const isItem = (step: string): boolean => !step.startsWith("f:");

/**
 * The parts of a value by their steps; undefined for one that is owned as a whole. That includes a list whose keys are
 * missing or repeated, which so reaches validation as it was written.
 */
export function partsOf({ value, schema }: Part): Map<string, Part> | undefined {
  if (isFields(value)) {
    if (schema["x-kubernetes-map-type"] === "atomic") return undefined;
    const parts = new Map<string, Part>();
    for (const [name, field] of Object.entries(value)) {
      if (field !== null && field !== undefined)
        parts.set(`f:${name}`, { value: field, schema: fieldSchema(schema, name) });
    }
    return parts;
  }
  if (!Array.isArray(value) || schema["x-kubernetes-patch-strategy"] !== "merge") return undefined;
  const { "x-kubernetes-patch-merge-key": key, items = {} } = schema;
  if (key && !value.every((item) => isFields(item) && item[key] !== undefined)) return undefined;
  const stepTo = (item: never) => (key ? `k:${JSON.stringify({ [key]: item[key] })}` : `v:${JSON.stringify(item)}`);
  const parts = new Map(value.map((item) => [stepTo(item as never), { value: item, schema: items }]));
  return key && parts.size < value.length ? undefined : parts;
}

/** A value of the same sort as `like`, made of these parts. */
export const assemble = (like: unknown, parts: [step: string, value: unknown][]): unknown =>
  Array.isArray(like)
    ? parts.map(([, value]) => value)
    : Object.fromEntries(parts.map(([step, value]) => [step.slice(2), value]));

/** What someone who writes this value has an opinion on: its leaves, its empty collections, and that its items exist. */
export function fieldsIn(part: Part, item = false): FieldSet {
  const parts = partsOf(part);
  if (!parts?.size) return {};
  return setOf(
    item,
    Array.from(parts, ([step, child]) => [step, fieldsIn(child, isItem(step))]),
  );
}

/** The fields of `after` that `before` lacks, or has with another value. */
export function changedFields(before: unknown, after: Part, item = false): FieldSet {
  if (before === undefined) return fieldsIn(after, item);
  if (before === after.value) return undefined;
  const [old, parts] = [partsOf({ ...after, value: before }), partsOf(after)];
  if (!old || !parts) return isDeepStrictEqual(before, after.value) ? undefined : fieldsIn(after, true);
  return setOf(
    false,
    Array.from(parts, ([step, child]) => [step, changedFields(old.get(step)?.value, child, isItem(step))]),
  );
}

/** The fields that have another value than their default. */
export function fieldsChosen(part: Part, item = false): FieldSet {
  const parts = partsOf(part);
  if (!parts) return isDeepStrictEqual(part.value, part.schema.default) ? undefined : {};
  return setOf(
    item,
    Array.from(parts, ([step, child]) => [step, fieldsChosen(child, isItem(step))]),
  );
}
