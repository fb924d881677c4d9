import { ApiError } from "../../runtime/api-error.ts";
import { messageOf } from "../../runtime/errors.ts";
import { decodeText } from "../../runtime/text.ts";
import { limits } from "../limits.ts";
import { badRequest, tooLarge } from "../refusals.ts";

export type Fields = Record<string, unknown>;

export const isFields = (value: unknown): value is Fields =>
  typeof value === "object" && value !== null && !Array.isArray(value);

export function bodyText(bytes: Buffer): string {
  try {
    return decodeText(bytes);
  } catch (error) {
    throw badRequest(`the body is not text: ${messageOf(error)}`);
  }
}

export const tooDeep = () => badRequest(`the body is nested more than ${limits.nesting} deep; flatten it`);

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
  if (depth > limits.nesting) throw tooDeep();
  let size = 1;
  for (const [key, child] of Object.entries(value)) {
    size += (Array.isArray(value) ? 0 : key.length) + measure(child, depth + 1);
    if (size > limits.bodyBytes) throw tooLarge(`the body expands to over ${limits.bodyBytes / 1024}Ki; repeat less`);
  }
  return size;
}
