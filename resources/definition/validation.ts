import { Ajv } from "ajv";
import { nameRules } from "../values/names.ts";
import { FORMAT, type FormatName, formats } from "./formats.ts";
import { invalid, type Kind, type Problem } from "./kind.ts";
import type { Resource } from "./metadata.ts";
import type { JsonSchema } from "./published-schema.ts";
import { schemaProblems } from "./schema-problems.ts";

const MOST_PROBLEMS = 20;
const ANNOTATION_LIMIT = 256 * 1024;

// ajv compiles a schema on first use and keeps the result.
const ajv = new Ajv({
  allErrors: true,
  verbose: true,
  useDefaults: true,
  strict: false,
  validateFormats: false,
  validateSchema: false,
  ownProperties: true,
}).addKeyword({
  keyword: FORMAT,
  errors: false,
  validate: (format: FormatName, value: unknown) => formats[format](value) === undefined,
});

/**
 * Fills in an object's defaults and puts it in its stored form, in place, and returns what is wrong with it.
 * `previous` is the stored object that it would replace.
 */
export function validate<T extends Resource>(kind: Kind<T>, candidate: unknown, previous?: T): Problem[] {
  dropNulls(candidate);
  const schema = kind.schema as JsonSchema;
  const fits = ajv.compile(schema);
  if (!fits(candidate)) return schemaProblems(fits.errors?.slice(0, 1000) ?? [], schema).slice(0, MOST_PROBLEMS);
  const object = candidate as unknown as T;
  kind.normalize?.(object);
  return [
    ...metadataProblems(kind, object),
    ...duplicateKeys(schema, object, ""),
    ...(kind.validate?.(object) ?? []),
    ...((previous && kind.validateUpdate?.(object, previous)) ?? []),
  ].slice(0, MOST_PROBLEMS);
}

/** Kubernetes reads null as "left out", and its tools write it for empty fields. */
function dropNulls(value: unknown): void {
  if (typeof value !== "object" || value === null) return;
  for (const [key, child] of Object.entries(value)) {
    if (child === null && !Array.isArray(value)) Reflect.deleteProperty(value, key);
    else dropNulls(child);
  }
}

function metadataProblems(kind: Kind, { metadata: { name, namespace, annotations = {} } }: Resource): Problem[] {
  const annotated = Object.entries(annotations).reduce((sum, [key, value]) => sum + key.length + value.length, 0);
  const found = {
    "metadata.name": name ? nameRules[kind.nameRule](name) : "is required, unless generateName is given",
    "metadata.namespace": namespace && nameRules.label(namespace),
    "metadata.annotations": annotated > ANNOTATION_LIMIT && "must be at most 256Ki in all",
  };
  return Object.entries(found).flatMap(([field, message]) => (message ? [invalid(field, message)] : []));
}

function duplicateKeys(schema: JsonSchema, value: unknown, path: string): Problem[] {
  if (typeof value !== "object" || value === null) return [];
  if (!Array.isArray(value)) {
    return Object.entries(schema.properties ?? {}).flatMap(([name, field]) =>
      duplicateKeys(field, Reflect.get(value, name), path ? `${path}.${name}` : name),
    );
  }
  const key = schema["x-kubernetes-patch-merge-key"];
  const seen = new Set<unknown>();
  return value.flatMap((item, index): Problem[] => {
    if (key && seen.has(item[key])) {
      const message = `"${item[key]}" is used twice; give each item its own ${key}`;
      return [{ field: `${path}[${index}].${key}`, reason: "FieldValueDuplicate", message }];
    }
    if (key) seen.add(item[key]);
    return duplicateKeys(schema.items ?? {}, item, `${path}[${index}]`);
  });
}
