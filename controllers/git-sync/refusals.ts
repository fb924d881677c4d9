import { NOT_LEADER } from "../../resources/core/lease.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import { type Binding, ClusterRole, ClusterRoleBinding, Role, RoleBinding } from "../../resources/core/rbac.ts";
import type { SyncError } from "../../resources/git-sync.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { idOf } from "../../runtime/git-sync/marks.ts";
import type { Commit, Declared } from "./commits.ts";

/** What the API has against an object. Any other failure is thrown on, since it says nothing of the commit. */
export function refusalIn(error: unknown): ApiError {
  if (error instanceof ApiError && error.code < 500 && error.code !== 401 && error.reason !== NOT_LEADER) return error;
  throw error;
}

/** An error for each field that a refusal names, at that field's line. */
export function errorsOf({ id, place }: Declared, { message, details, reason }: ApiError): SyncError[] {
  const causes = (reason === "Invalid" && details?.causes) || [];
  if (causes.length === 0) return [{ ...place(), object: id, message }];
  return causes.map(({ field, message }) => ({ ...place(field), object: id, message: `${field}: ${message}` }));
}

/** Whether a dry run was refused only because it cannot see the rest of the commit. */
export function awaitsOthers({ kind, namespace = "", fields }: Declared, refusal: ApiError, commit: Commit): boolean {
  if (refusal.reason === "NotFound") {
    return refusal.details?.kind === Namespace.plural && commit.objects.has(idOf(Namespace, { name: namespace }));
  }
  if (refusal.reason !== "Forbidden") return false;
  // Quotas are checked for the commit as a whole.
  if (refusal.message.includes("exceeded quota: ")) return true;
  if ((kind !== RoleBinding && kind !== ClusterRoleBinding) || !refusal.message.includes("; create it first"))
    return false;
  const { kind: of, name } = fields.roleRef as Binding["roleRef"];
  return commit.objects.has(of === Role.kind ? idOf(Role, { namespace, name }) : idOf(ClusterRole, { name }));
}
