import { FORMAT } from "./formats.ts";
import type { Kind } from "./kind.ts";

export interface JsonSchema {
  description?: string;
  type?: string;
  enum?: string[];
  default?: unknown;
  required?: string[];
  properties?: Record<string, JsonSchema>;
  additionalProperties?: boolean | JsonSchema;
  items?: JsonSchema;
  "x-kubernetes-patch-merge-key"?: string;
  [keyword: string]: unknown;
}

/** Marks a field that every stored object has, and that a manifest can leave to the `templates` beside it. */
export const INHERITABLE = "x-skerry-inheritable";

/** A kind's schema as editors and clients see it: for objects before their defaults, in standard keywords only. */
export const publishedSchema = (kind: Kind): JsonSchema => publish(JSON.parse(JSON.stringify(kind.schema)));

function publish({ [FORMAT]: _format, propertyNames: _names, required, ...schema }: JsonSchema): JsonSchema {
  const { properties, items, additionalProperties } = schema;
  if (items) schema.items = publish(items);
  if (typeof additionalProperties === "object") schema.additionalProperties = publish(additionalProperties);
  if (!properties) return schema;
  const fields = Object.fromEntries(Object.entries(properties).map(([name, field]) => [name, publish(field)]));
  const needed = required?.filter((name) => fields[name]?.default === undefined && !fields[name]?.[INHERITABLE]) ?? [];
  // The default {} only serves to reach the defaults inside. It is no valid value where a field is required.
  if (needed.length > 0) delete schema.default;
  return { ...schema, properties: fields, ...(needed.length > 0 && { required: needed }) };
}

/** The schema of an object's field, which allows anything for a field that is unknown. */
export function fieldSchema({ properties = {}, additionalProperties }: JsonSchema, name: string): JsonSchema {
  const declared = Object.hasOwn(properties, name) ? properties[name] : additionalProperties;
  return typeof declared === "object" ? declared : {};
}
