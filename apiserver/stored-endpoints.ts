import { Namespace } from "../resources/core/namespace.ts";
import type { Kind } from "../resources/definition/kind.ts";
import type { Call, Endpoint } from "./endpoint.ts";
import { get } from "./read/get.ts";
import { list } from "./read/list.ts";
import { watch } from "./read/watch.ts";
import { VERB_OF_METHOD } from "./request.ts";
import type { Services } from "./services.ts";
import { passToAgent } from "./streams.ts";
import { create } from "./write/create.ts";
import { deleteCollection, deleteObject } from "./write/delete.ts";
import { patch } from "./write/patch.ts";
import { update } from "./write/update.ts";

/** What is served of a kind that is kept in the store. */
export function storedEndpoints(kind: Kind, services: Services): Endpoint[] {
  const serving = (verbs: Record<string, (call: Call, services: Services) => Promise<void>>) =>
    Object.fromEntries(Object.entries(verbs).map(([verb, handle]) => [verb, (call: Call) => handle(call, services)]));
  // As in Kubernetes, no one request deletes every namespace.
  const wholesale = kind !== Namespace && { deletecollection: deleteCollection };
  return [
    { kind, verbs: serving({ create, delete: deleteObject, ...wholesale, get, list, patch, update, watch }) },
    ...(kind.initialStatus ? [{ kind, subresource: "status", verbs: serving({ get, patch, update }) }] : []),
    ...Object.entries(kind.streams?.routes ?? {}).map(([subresource, { method, description }]) => ({
      kind,
      subresource,
      stream: description,
      verbs: serving({ [VERB_OF_METHOD[method]]: passToAgent }),
    })),
  ];
}
