import { DEFAULT_NAMESPACE, Namespace, SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import type { Cache } from "../cache/cache.ts";
import { conflict, forbidden, notFound } from "../refusals.ts";
import type { Admission, ProposedWrite } from "./admission.ts";

/** No object is ever outside a namespace that exists: none enters one that is being deleted, and only an empty one goes. */
export function namespaceLifecycle(kinds: readonly Kind[], cache: Cache): Admission {
  function checkDeletion({ name, next }: ProposedWrite): void {
    if (next && !isDeleting(next)) return;
    if (name === DEFAULT_NAMESPACE || name === SYSTEM_NAMESPACE) {
      throw forbidden(Namespace, name, "this namespace may not be deleted; delete what it holds instead");
    }
    if (next) return;
    // A cache that shows the namespace as terminating also shows all that was ever created in it.
    const left = kinds.filter((kind) => kind.namespaced && !cache.of(kind).list(cache.revision, name).next().done);
    if (left.length > 0) {
      throw conflict(
        Namespace,
        name,
        `it still holds ${left.map(({ plural }) => plural).join(", ")}; delete those first`,
      );
    }
  }

  return (write, transaction) => {
    const { kind, name, namespace, previous } = write;
    if (kind === Namespace) checkDeletion(write);
    if (previous || !namespace) return;
    const home = transaction.read(Namespace, { name: namespace });
    if (!home) throw notFound(Namespace, namespace);
    if (!isDeleting(home)) return;
    const message = `unable to create new content in namespace ${namespace} because it is being terminated`;
    throw forbidden(kind, name, message, [{ reason: "NamespaceTerminating", field: "metadata.namespace", message }]);
  };
}
