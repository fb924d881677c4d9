import type { ErrorObject } from "ajv";
import { FORMAT, type FormatName, formats } from "./formats.ts";
import { invalid, type Problem } from "./kind.ts";
import type { JsonSchema } from "./published-schema.ts";

const TYPES: Record<string, string> = {
  string: "text",
  integer: "a whole number",
  number: "a number",
  boolean: "true or false",
  array: "a list",
  object: "a set of fields",
};

/** Puts ajv's errors in an operator's words, one for each field. No message repeats a value, which may be a secret. */
export function schemaProblems(errors: ErrorObject[], root: JsonSchema): Problem[] {
  const byField = new Map<string, Problem>();
  // A format says more than the type or pattern that failed beside it.
  for (const error of errors.toSorted((a, b) => Number(b.keyword === FORMAT) - Number(a.keyword === FORMAT))) {
    const problem = explain(error, root);
    if (problem && !byField.has(problem.field)) byField.set(problem.field, problem);
  }
  return [...byField.values()];
}

function explain(error: ErrorObject, root: JsonSchema): Problem | undefined {
  const { keyword, params, data, propertyName } = error;
  const schema = error.parentSchema as JsonSchema;
  const field = fieldOf(error.instancePath);
  const below = (name: string) => (field ? `${field}.${name}` : name);
  switch (keyword) {
    case FORMAT: {
      const problem = formats[error.schema as FormatName](data) ?? "";
      return propertyName === undefined ? invalid(field, problem) : invalid(below(propertyName), `the key ${problem}`);
    }
    case "propertyNames":
      return undefined;
    case "required":
      return { field: below(params.missingProperty), reason: "FieldValueRequired", message: "is required" };
    case "additionalProperties": {
      const name: string = params.additionalProperty;
      const message = `unknown field "${below(name)}": ${unknownFieldHint(name, schema, root)}`;
      return { field: below(name), reason: "FieldValueUnknown", message };
    }
    case "enum":
      return { field, reason: "FieldValueNotSupported", message: `must be one of: ${schema.enum?.join(", ")}` };
    case "type":
      return invalid(field, wrongType(schema, data));
    default:
      return invalid(field, error.message ?? "is not valid");
  }
}

function fieldOf(pointer: string): string {
  const steps = pointer.split("/").slice(1);
  return steps
    .map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"))
    .map((step, index) => (/^\d+$/.test(step) ? `[${step}]` : index ? `.${step}` : step))
    .join("");
}

function wrongType({ type = "", enum: values }: JsonSchema, value: unknown): string {
  const wanted = values ? `must be one of: ${values.join(", ")}` : `must be ${TYPES[type]}`;
  if (type === "string" && typeof value === "boolean") {
    return `${wanted}; YAML reads yes, no, on, off, true and false as booleans, so put the value in quotes`;
  }
  if (type === "string" && typeof value === "number") return `${wanted}, not a number: put the value in quotes`;
  if (type === "array") return `${wanted}: begin each item with "- "`;
  if (type === "object") return `${wanted}: check the indentation`;
  return typeof value === "string" ? `${wanted}, without quotes` : wanted;
}

function unknownFieldHint(name: string, parent: JsonSchema, root: JsonSchema): string {
  const known = Object.keys(parent.properties ?? {});
  const alike = known.find((candidate) => isNearly(name.toLowerCase(), candidate.toLowerCase()));
  if (alike) return `did you mean "${alike}"?`;
  const home = homeOf(name, root.properties?.spec, "spec") ?? homeOf(name, root.properties?.metadata, "metadata");
  const fields = `the fields here are ${known.join(", ")}`;
  return home ? `check the indentation, there is such a field under ${home}; ${fields}` : `remove it; ${fields}`;
}

/** Whether two words differ in one stretch of at most two letters: a slip, a swap or a plural. */
function isNearly(a: string, b: string): boolean {
  const shorter = Math.min(a.length, b.length);
  let same = 0;
  while (same < shorter && a[same] === b[same]) same++;
  for (let fromEnd = 1; same < shorter && a.at(-fromEnd) === b.at(-fromEnd); fromEnd++) same++;
  return same >= 2 && Math.max(a.length, b.length) - same <= 2;
}

function homeOf(name: string, schema: JsonSchema | undefined, path: string): string | undefined {
  if (schema?.items) return homeOf(name, schema.items, `${path}[]`);
  const fields = Object.entries(schema?.properties ?? {});
  if (fields.some(([field]) => field === name)) return path;
  return fields.map(([field, child]) => homeOf(name, child, `${path}.${field}`)).find(Boolean);
}
