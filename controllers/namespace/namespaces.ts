import { Namespace } from "../../resources/core/namespace.ts";
import { CLEANUP, isDeleting } from "../../resources/definition/metadata.ts";
import { kinds } from "../../resources/index.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { reconciler } from "../../runtime/reconciler.ts";

/** Empties a deleted namespace, and then lets it go. */
export const namespaces = reconciler({
  name: "namespaces",
  for: Namespace,
  concurrency: 4,
  async reconcile(namespace, { mirror: { client }, clock }) {
    if (!isDeleting(namespace) || !namespace.metadata.finalizers?.includes(CLEANUP)) return {};
    const remaining: string[] = [];
    for (const kind of kinds.filter(({ namespaced }) => namespaced)) {
      // Only the server can say that nothing is left; a mirror may be behind.
      const { items } = await client.list(kind, { namespace: namespace.metadata.name });
      let held = items.filter(isDeleting).length;
      for (const { metadata } of items.filter((item) => !isDeleting(item))) {
        try {
          if (await client.delete(kind, metadata, { preconditions: { uid: metadata.uid } })) held++;
        } catch (error) {
          if (!isApiError(error, "NotFound")) throw error;
        }
      }
      if (held > 0) remaining.push(`${kind.plural}: ${held}`);
    }
    if (remaining.length === 0) return { release: CLEANUP };

    const message = `waiting for finalizers on ${remaining.join(", ")}`;
    const age = clock.now() - Date.parse(namespace.metadata.deletionTimestamp ?? "");
    return {
      conditions: [{ type: "NamespaceContentRemaining", status: "True", reason: "SomeResourcesRemain", message }],
      again: Math.min(Math.max(age / 10, 200), 10_000),
    };
  },
});
