import { consultedKinds } from "../../resources/consequences.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import type { All } from "../../resources/node-removal.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { list } from "../api/requests.ts";

/** The objects on which the consequences of a change to this one depend. `whole` is false where some are hidden. */
export async function surroundingsOf(kind: Kind, { metadata }: Resource): Promise<{ all: All; whole: boolean }> {
  const namespace = kind === Namespace ? metadata.name : metadata.namespace;
  const lists = new Map<Kind, Resource[]>();
  let whole = true;
  for (const one of namespace ? consultedKinds : []) {
    try {
      lists.set(one, await list(one, { namespace }));
    } catch (error) {
      if (!isApiError(error, "Forbidden")) throw error;
      whole = false;
    }
  }
  return { all: ((one: Kind) => lists.get(one) ?? []) as All, whole };
}
