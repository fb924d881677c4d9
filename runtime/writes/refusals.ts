import type { Kind, Problem } from "../../resources/definition/kind.ts";
import { ApiError } from "../api-error.ts";

// The refusals that follow from an object alone. apiserver/refusals.ts has the others.

export const qualifiedName = ({ plural, group }: Kind): string => (group ? `${plural}.${group}` : plural);

export const subject = (kind: Kind, name: string) => `${qualifiedName(kind)} "${name}"`;
export const details = ({ group, plural }: Kind, name: string) => ({ name, group, kind: plural });

export const badRequest = (message: string) => new ApiError(400, "BadRequest", message);

export const conflict = (kind: Kind, name: string, why: string) =>
  new ApiError(409, "Conflict", `Operation cannot be fulfilled on ${subject(kind, name)}: ${why}`, details(kind, name));

export const tooLarge = (message: string) => new ApiError(413, "RequestEntityTooLarge", message);

/** kubectl prints the causes, and other clients the message. */
export function invalidObject({ kind, group }: Kind, name: string, problems: Problem[]): ApiError {
  const all = problems.map(({ field, message }) => `${field}: ${message}`).join("; ");
  const message = `${group ? `${kind}.${group}` : kind} "${name}" is invalid: ${all}`;
  return new ApiError(422, "Invalid", message, { name, group, kind, causes: problems });
}
