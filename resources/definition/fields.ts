import { type SchemaOptions, type TProperties, type TSchema, Type } from "@sinclair/typebox";
import { DURATION_PATTERN } from "../values/duration.ts";
import { SIZE_PATTERN } from "../values/size.ts";
import { FORMAT, type FormatName } from "./formats.ts";

// The vocabulary of definitions. Each builder takes its description first: it becomes `kubectl explain` text.
// A field with a `default` is not wrapped in `optional`: users may leave it out, and stored objects always have it.

export const optional = Type.Optional;

export const group = <P extends TProperties>(description: string, fields: P, options?: SchemaOptions) =>
  Type.Object(fields, { description, additionalProperties: false, ...options });

export const text = (description: string, options?: SchemaOptions) => Type.String({ description, ...options });

export const formatted = (format: FormatName, description: string, options?: SchemaOptions) =>
  text(description, { [FORMAT]: format, ...options });

export const integer = (description: string, options?: SchemaOptions) =>
  Type.Integer({ description, minimum: 0, maximum: Number.MAX_SAFE_INTEGER, ...options });

export const flag = (description: string, options?: SchemaOptions) => Type.Boolean({ description, ...options });

export const choice = <const V extends string>(description: string, values: readonly V[], options?: SchemaOptions) =>
  Type.Unsafe<V>({ description, type: "string", enum: values, ...options });

export const size = (description: string, options?: SchemaOptions) =>
  formatted("size", description, { pattern: SIZE_PATTERN, ...options });

export const duration = (description: string, options?: SchemaOptions) =>
  formatted("duration", description, { pattern: DURATION_PATTERN, ...options });

export const time = (description: string) => formatted("time", description, { format: "date-time" });

/** A list that patches and server-side apply replace as a whole. */
export const list = <I extends TSchema>(description: string, item: I, options?: SchemaOptions) =>
  Type.Array(item, { description, "x-kubernetes-list-type": "atomic", ...options });

/** A list whose items are told apart, and merged, by one of their fields. */
export const listBy = <I extends TSchema>(key: string, description: string, item: I, options?: SchemaOptions) =>
  list(description, item, {
    "x-kubernetes-list-type": "map",
    "x-kubernetes-list-map-keys": [key],
    "x-kubernetes-patch-merge-key": key,
    "x-kubernetes-patch-strategy": "merge",
    ...options,
  });

/** Text by key. */
export const dictionary = (description: string, value: TSchema = Type.String(), options?: SchemaOptions) =>
  Type.Unsafe<Record<string, string>>({ description, type: "object", additionalProperties: value, ...options });

export const labels = (description: string) =>
  dictionary(description, formatted("labelValue", "A label's value."), { propertyNames: { [FORMAT]: "labelKey" } });

/** An object whose fields are not Skerry's to check. */
export const anything = (description: string) =>
  Type.Unsafe<Record<string, unknown>>({ description, type: "object", "x-kubernetes-preserve-unknown-fields": true });
