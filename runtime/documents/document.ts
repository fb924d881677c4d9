import { ApiError } from "../api-error.ts";

/** docs/kubernetes-api.md states these. */
export const documentLimits = { bytes: 3 * 2 ** 20, nesting: 64, yamlAliases: 100, yamlTokens: 200_000 };

export type Fields = Record<string, unknown>;

export const isFields = (value: unknown): value is Fields =>
  typeof value === "object" && value !== null && !Array.isArray(value);

export const malformed = (message: string) => new ApiError(400, "BadRequest", message);
export const oversized = (message: string) => new ApiError(413, "RequestEntityTooLarge", message);

export const tooDeep = () => malformed(`the document is nested more than ${documentLimits.nesting} deep; flatten it`);

export function duplicateKey(path: (string | number)[], line: number): ApiError {
  const field = path
    .map((step, index) => (typeof step === "number" ? `[${step}]` : index ? `.${step}` : step))
    .join("");
  const message = `duplicate field "${field}" on line ${line}: its first value would be lost, so remove one of the two`;
  return new ApiError(400, "BadRequest", message, { causes: [{ reason: "FieldValueDuplicate", field, message }] });
}

export const lineAt = (text: string, offset: number): number => text.slice(0, offset).split("\n").length;

/** About how many bytes a value takes as JSON. Aliases and copies can make one that is huge or endless: that is refused. */
export function measure(value: unknown, depth = 1): number {
  if (typeof value !== "object" || value === null) return typeof value === "string" ? value.length + 1 : 1;
  if (depth > documentLimits.nesting) throw tooDeep();
  let size = 1;
  for (const [key, child] of Object.entries(value)) {
    size += (Array.isArray(value) ? 0 : key.length) + measure(child, depth + 1);
    if (size > documentLimits.bytes)
      throw oversized(`the document expands to over ${documentLimits.bytes / 1024}Ki; repeat less`);
  }
  return size;
}
