import { Namespace } from "../resources/core/namespace.ts";
import { stalled, type Verdict, waiting } from "../resources/definition/conditions.ts";
import type { Kind } from "../resources/definition/kind.ts";
import { isDeleting, type Resource } from "../resources/definition/metadata.ts";
import { type LabelSelector, matches } from "../resources/definition/selector.ts";
import type { View } from "../runtime/mirror.ts";

type Shared = Resource & { spec: { namespaceSelector?: LabelSelector } };

/** A shared object, such as an Image, that a namespace may begin to use, or why it may not. */
export function access<T extends Shared>(view: View, kind: Kind<T>, name: string, namespace = ""): T | Verdict {
  const found = view.get(kind, { name });
  const subject = `${kind.kind} ${name}`;
  if (!found) {
    return waiting(
      `${kind.kind}NotFound`,
      `waiting for ${subject}, which does not exist. Create it, or name one from: kubectl get ${kind.plural}`,
    );
  }
  if (isDeleting(found)) return waiting(`${kind.kind}Deleting`, `${subject} is being deleted; name another`);
  const home = view.get(Namespace, { name: namespace });
  // No labels at all would match a selector that only shuts some out.
  if (!home) return waiting("NamespaceNotSeen", `Skerry has not seen namespace ${namespace} yet`);
  if (matches(found.spec.namespaceSelector, home.metadata.labels)) return found;
  return stalled(
    `${kind.kind}NotAllowed`,
    `${subject} is not open to namespace ${namespace}; name another, or ask for its namespaceSelector to be widened`,
  );
}
