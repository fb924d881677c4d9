import type { Kind } from "../resources/definition/kind.ts";
import { ApiError } from "../runtime/api-error.ts";
import { details, subject } from "../runtime/writes/refusals.ts";

export { badRequest, conflict, invalidObject, qualifiedName, tooLarge } from "../runtime/writes/refusals.ts";

// Clients match on these codes and reasons, and some on the opening words, so all three follow Kubernetes.

export const forbidden = (kind: Kind, name: string, why: string, causes?: NonNullable<ApiError["details"]>["causes"]) =>
  new ApiError(403, "Forbidden", `${subject(kind, name)} is forbidden: ${why}`, { ...details(kind, name), causes });

export const notFound = (kind: Kind, name: string) =>
  new ApiError(404, "NotFound", `${subject(kind, name)} not found`, details(kind, name));

export const noSuchPath = (path: string) =>
  new ApiError(404, "NotFound", `the server could not find the requested resource ${path}; see kubectl api-resources`);

export const notAllowed = (message: string) => new ApiError(405, "MethodNotAllowed", message);

export const alreadyExists = (kind: Kind, name: string) =>
  new ApiError(409, "AlreadyExists", `${subject(kind, name)} already exists`, details(kind, name));

export const expired = (message: string) => new ApiError(410, "Expired", message);

/** Nothing was done, so the request can be sent again. */
export const tooMany = (message: string, retryAfterSeconds: number) =>
  new ApiError(429, "TooManyRequests", message, { retryAfterSeconds });

// These two carry no Retry-After: client-go would send the request again, and a write might happen twice.
export const unavailable = (message: string) => new ApiError(503, "ServiceUnavailable", message);
export const timedOut = (message: string) => new ApiError(504, "Timeout", message);
