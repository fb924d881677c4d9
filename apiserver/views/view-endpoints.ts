import { scaleView } from "../../resources/views/scale.ts";
import type { View } from "../../resources/views/view.ts";
import type { Call, Endpoint } from "../endpoint.ts";
import { get } from "../read/get.ts";
import { list } from "../read/list.ts";
import { watch } from "../read/watch.ts";
import type { Services } from "../services.ts";
import { deleteObject } from "../write/delete.ts";
import { patch } from "../write/patch.ts";
import { update } from "../write/update.ts";

/** A view is served by the handlers of the stored kind, so it has the same versions, admission and guarantees. */
export function viewEndpoint(view: View, services: Services): Endpoint {
  const handlers = { get, list, watch, ...(view.absorb && { update, patch, delete: deleteObject }) };
  const verbs = Object.entries(handlers).map(([verb, handle]) => [
    verb,
    (call: Call) => handle({ ...call, kind: view.source, view }, services),
  ]);
  return { kind: view.kind, verbs: Object.fromEntries(verbs), instead: view.instead };
}

/** A write to `scale` is one to the set itself, so it is admitted, audited and given an owner as that. */
export function scaleEndpoint(services: Services): Endpoint {
  const { kind, source } = scaleView;
  const verbs = Object.entries({ get, update, patch }).map(([verb, handle]) => [
    verb,
    (call: Call) => handle({ ...call, subresource: undefined, view: scaleView }, services),
  ]);
  return { kind: source, subresource: "scale", body: kind, verbs: Object.fromEntries(verbs) };
}
