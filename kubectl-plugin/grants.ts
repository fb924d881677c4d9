import { SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { ClusterRoleBinding, RoleBinding } from "../resources/core/rbac.ts";
import { isApiError } from "../runtime/api-error.ts";
import type { Session } from "./session.ts";

/** The objects behind what one user was granted: a ServiceAccount, and a binding that is named after it. */
export function grantsOf({ client, namespace }: Session, user: string, clusterWide = false) {
  const kind = clusterWide ? ClusterRoleBinding : RoleBinding;
  const prefix = `grant:${user}:`;
  return {
    kind,
    account: { namespace: clusterWide ? SYSTEM_NAMESPACE : namespace, name: user },
    bindingFor: (role: string) => ({ name: prefix + role, ...(!clusterWide && { namespace }) }),
    /** Deletes the bindings, but for that of one role. Resolves to how many went. */
    async unbind(keptRole?: string): Promise<number> {
      const { items } = await client.list(kind, { namespace });
      const old = items.filter(
        ({ metadata, roleRef }) => metadata.name.startsWith(prefix) && roleRef.name !== keptRole,
      );
      for (const { metadata } of old) await client.delete(kind, metadata).catch(unless("NotFound"));
      return old.length;
    },
  };
}

/** Makes undefined of a refusal for one of these reasons. */
export const unless =
  (...reasons: string[]) =>
  (error: unknown): undefined => {
    if (!isApiError(error, ...reasons)) throw error;
  };
