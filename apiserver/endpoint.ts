import type { IncomingMessage, ServerResponse } from "node:http";
import type { Kind } from "../resources/definition/kind.ts";
import type { Resource } from "../resources/definition/metadata.ts";
import type { View } from "../resources/views/view.ts";
import type { Identity } from "../runtime/identities.ts";
import { noSuchPath, notAllowed, qualifiedName } from "./refusals.ts";
import type { ResourceRequest, Verb } from "./request.ts";

/** A request that is authenticated, authorized and routed. */
export interface Call extends ResourceRequest {
  kind: Kind;
  /** Set where the objects of `kind` are asked for as those of another. */
  view?: View;
  caller: Identity;
  /** Set where the caller may see only some objects, or only part of them: what it is shown of one, if anything. */
  sight?: ((object: Resource) => Resource | undefined) | undefined;
  incoming: IncomingMessage;
  response: ServerResponse;
}

export type Handler = (call: Call) => Promise<void>;

/** A resource or subresource that is served. Routing, discovery and OpenAPI all derive from the list of these. */
export interface Endpoint {
  kind: Kind;
  subresource?: string;
  /** Set where bodies are bytes rather than objects: what the stream is for. */
  stream?: string;
  /** Set where a subresource takes and gives objects of another kind. */
  body?: Kind;
  verbs: Partial<Record<Verb, Handler>>;
  /** What to do instead, for one who tries a verb that is not served. */
  instead?: string;
}

export const nameOf = ({ kind, subresource }: Endpoint): string =>
  subresource ? `${kind.plural}/${subresource}` : kind.plural;

export function route(endpoints: Endpoint[], request: ResourceRequest): { endpoint: Endpoint; handler: Handler } {
  const { verb, group, version, resource, subresource, namespace, name } = request;
  const endpoint = endpoints.find(
    ({ kind, subresource: served }) =>
      kind.plural === resource && kind.group === group && kind.version === version && served === subresource,
  );
  if (!endpoint || (endpoint.kind.namespaced ? name && !namespace : namespace)) {
    throw noSuchPath([group, version, namespace, resource, name, subresource].filter(Boolean).join("/"));
  }
  const { kind, verbs } = endpoint;
  const handler = verbs[verb];
  const what = [qualifiedName(kind), subresource].filter(Boolean).join("/");
  if (!handler) {
    const offer = `${what} has no ${verb}, only: ${Object.keys(verbs).join(", ")}`;
    throw notAllowed(endpoint.instead ? `${offer}. ${endpoint.instead}` : offer);
  }
  if ((verb === "update" || verb === "patch") && !name) throw notAllowed(`to ${verb} ${what}, name one in the path`);
  if (verb === "create" && name && !subresource) throw notAllowed(`to create ${what}, leave the name out of the path`);
  if (kind.namespaced && !namespace && verb !== "list" && verb !== "watch") {
    throw notAllowed(`to ${verb} ${what}, put a namespace in the path`);
  }
  return { endpoint, handler };
}
