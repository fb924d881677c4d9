import { DEFAULT_NAMESPACE } from "../resources/core/namespace.ts";
import type { Kind } from "../resources/definition/kind.ts";
import type { Reference } from "../resources/definition/metadata.ts";

export function collectionPath({ group, apiVersion, namespaced, plural }: Kind, namespace?: string): string {
  const scope = namespaced && namespace ? `/namespaces/${encodeURIComponent(namespace)}` : "";
  return `/${group ? "apis" : "api"}/${apiVersion}${scope}/${plural}`;
}

/** The URL path of an object, or of one of its subresources. */
export function pathOf(kind: Kind, { name, namespace = DEFAULT_NAMESPACE }: Reference, subresource?: string): string {
  // An empty name would address the whole collection.
  if (!name) throw new RangeError(`a ${kind.kind} needs a name`);
  return `${collectionPath(kind, namespace)}/${encodeURIComponent(name)}${subresource ? `/${subresource}` : ""}`;
}
