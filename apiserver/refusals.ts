import type { Kind, Problem } from "../resources/definition/kind.ts";
import { ApiError } from "../runtime/api-error.ts";

// Clients match on these codes and reasons, and some on the opening words, so all three follow Kubernetes.

export const qualifiedName = ({ plural, group }: Kind): string => (group ? `${plural}.${group}` : plural);

const subject = (kind: Kind, name: string) => `${qualifiedName(kind)} "${name}"`;
const details = ({ group, plural }: Kind, name: string) => ({ name, group, kind: plural });

export const badRequest = (message: string) => new ApiError(400, "BadRequest", message);

export const forbidden = (kind: Kind, name: string, why: string, causes?: NonNullable<ApiError["details"]>["causes"]) =>
  new ApiError(403, "Forbidden", `${subject(kind, name)} is forbidden: ${why}`, { ...details(kind, name), causes });

export const notFound = (kind: Kind, name: string) =>
  new ApiError(404, "NotFound", `${subject(kind, name)} not found`, details(kind, name));

export const noSuchPath = (path: string) =>
  new ApiError(404, "NotFound", `the server could not find the requested resource ${path}; see kubectl api-resources`);

export const notAllowed = (message: string) => new ApiError(405, "MethodNotAllowed", message);

export const alreadyExists = (kind: Kind, name: string) =>
  new ApiError(409, "AlreadyExists", `${subject(kind, name)} already exists`, details(kind, name));

export const conflict = (kind: Kind, name: string, why: string) =>
  new ApiError(409, "Conflict", `Operation cannot be fulfilled on ${subject(kind, name)}: ${why}`, details(kind, name));

export const expired = (message: string) => new ApiError(410, "Expired", message);

export const tooLarge = (message: string) => new ApiError(413, "RequestEntityTooLarge", message);

/** Nothing was done, so the request can be sent again. */
export const tooMany = (message: string, retryAfterSeconds: number) =>
  new ApiError(429, "TooManyRequests", message, { retryAfterSeconds });

/** kubectl prints the causes, and other clients the message. */
export function invalidObject({ kind, group }: Kind, name: string, problems: Problem[]): ApiError {
  const all = problems.map(({ field, message }) => `${field}: ${message}`).join("; ");
  const message = `${group ? `${kind}.${group}` : kind} "${name}" is invalid: ${all}`;
  return new ApiError(422, "Invalid", message, { name, group, kind, causes: problems });
}

// These two carry no Retry-After: client-go would send the request again, and a write might happen twice.
export const unavailable = (message: string) => new ApiError(503, "ServiceUnavailable", message);
export const timedOut = (message: string) => new ApiError(504, "Timeout", message);
