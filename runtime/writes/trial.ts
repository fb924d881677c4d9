// Trying an apply without making it, as a GitSync and a plan do.

import { randomUUID } from "node:crypto";
import { NOT_LEADER } from "../../resources/core/lease.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import { type Binding, ClusterRole, ClusterRoleBinding, Role, RoleBinding } from "../../resources/core/rbac.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Reference, Resource } from "../../resources/definition/metadata.ts";
import type { SyncError } from "../../resources/git-sync.ts";
import { Template } from "../../resources/template.ts";
import { timestamp } from "../../resources/values/duration.ts";
import { ApiError } from "../api-error.ts";
import type { Instant } from "../clock.ts";
import { idOf, SYNC_MANAGER } from "../git-sync/marks.ts";
import type { Rendered } from "../render/rendering.ts";
import { createdByApply, updatedByApply } from "./apply.ts";
import { type Catalogue, templatesIn } from "./templates.ts";

/** What the API has against an object. Any other failure is thrown on, since it says nothing of the commit. */
export function refusalIn(error: unknown): ApiError {
  if (error instanceof ApiError && error.code < 500 && error.code !== 401 && error.reason !== NOT_LEADER) return error;
  throw error;
}

/** What the API server's own code makes of an apply, without the rules that look at other objects. */
export function foreseen(
  kind: Kind,
  fields: Rendered["fields"],
  live: Resource | undefined,
  { fieldManager, force = true, catalogue }: { fieldManager: string; force?: boolean; catalogue?: Catalogue },
  now: Instant,
): Resource | ApiError {
  const author = { manager: fieldManager, internal: false, time: timestamp(now) };
  const application = { configuration: structuredClone(fields), author, force };
  try {
    return (
      live ? updatedByApply(kind, live, application) : createdByApply(kind, application, randomUUID(), now, catalogue)
    ).object;
  } catch (error) {
    return refusalIn(error);
  }
}

/** The Templates and Namespaces as they will be once what is `declared` has been applied over what is `stored`. */
export function futureCatalogue(
  declared: { get(id: string): Rendered | undefined },
  stored: Catalogue | undefined,
  now: Instant,
): Catalogue {
  return {
    get<T extends Resource>(kind: Kind<T>, reference: Reference) {
      const [own, live] = [declared.get(idOf(kind, reference)), stored?.get(kind, reference)];
      const next = own && foreseen(kind, own.fields, live, { fieldManager: SYNC_MANAGER }, now);
      return next && !(next instanceof ApiError) ? (next as T) : live;
    },
  };
}

/** An error for each field that a refusal names, at that field's line. */
export function errorsOf(
  { id, place }: Rendered & { id: string },
  { message, details, reason }: ApiError,
): SyncError[] {
  const causes = (reason === "Invalid" && details?.causes) || [];
  if (causes.length === 0) return [{ ...place(), object: id, message }];
  return causes.map(({ field, message }) => ({ ...place(field), object: id, message: `${field}: ${message}` }));
}

/** Whether a dry run was refused only because it cannot see the rest of the commit. */
export function awaitsOthers(
  { kind, namespace = "", fields }: Rendered,
  refusal: ApiError,
  declared: { has(id: string): boolean },
): boolean {
  if (refusal.reason === "NotFound") {
    return refusal.details?.kind === Namespace.plural && declared.has(idOf(Namespace, { name: namespace }));
  }
  if (refusal.reason === "Invalid") {
    const templates = templatesIn(kind, fields).map((name) => idOf(Template, { name }));
    return templates.length > 0 && [...templates, idOf(Namespace, { name: namespace })].some((id) => declared.has(id));
  }
  if (refusal.reason !== "Forbidden") return false;
  // Quotas are checked for the commit as a whole.
  if (refusal.message.includes("exceeded quota: ")) return true;
  if ((kind !== RoleBinding && kind !== ClusterRoleBinding) || !refusal.message.includes("; create it first"))
    return false;
  const { kind: of, name } = fields.roleRef as Binding["roleRef"];
  return declared.has(of === Role.kind ? idOf(Role, { namespace, name }) : idOf(ClusterRole, { name }));
}
