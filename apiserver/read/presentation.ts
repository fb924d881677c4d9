import type { Resource } from "../../resources/definition/metadata.ts";
import { ApiError } from "../../runtime/api-error.ts";
import type { Clock } from "../../runtime/clock.ts";
import { Snapshot } from "../cache/snapshot.ts";
import type { Call } from "../endpoint.ts";
import { badRequest } from "../refusals.ts";
import { appearance } from "./appearance.ts";
import { cellsOf, columnsOf } from "./table.ts";

interface ListMetadata {
  resourceVersion: string;
  continue?: string | undefined;
}

/** The form in which a client wants its objects, as JSON text. */
export interface Presentation {
  object(snapshot: Snapshot): string;
  list(items: Snapshot[], metadata: ListMetadata): string;
  bookmark(metadata: { resourceVersion: string; annotations?: object }): string;
}

const META = "meta.k8s.io/v1";
const PARTIAL = "PartialObjectMetadata";

const partial = ({ object }: Snapshot) =>
  JSON.stringify({ apiVersion: META, kind: PARTIAL, metadata: object.metadata });

/** `fields` with one more, whose value is JSON already. */
const withJson = (fields: object, name: string, json: string) =>
  `${JSON.stringify(fields).slice(0, -1)},"${name}":${json}}`;

/** The first form in the Accept header that is served. */
export function presentationFor(call: Call, clock: Clock): Presentation {
  const { apiVersion, kind } = call.view?.kind ?? call.kind;
  function shown(stored: Snapshot): Snapshot {
    // One who writes an object that it may not see learns only which one that was.
    const { name, namespace } = stored.object.metadata;
    const object = appearance(call, stored.object) ?? ({ apiVersion, kind, metadata: { name, namespace } } as Resource);
    return object === stored.object ? stored : new Snapshot(object);
  }
  for (const range of (call.incoming.headers.accept || "*/*").split(",")) {
    const [type = "", ...parameters] = range.split(";").map((part) => part.trim());
    if (!["application/json", "application/*", "*/*"].includes(type)) continue;
    const form = parameters.find((parameter) => parameter.startsWith("as="))?.slice(3);
    if (!form) return objects(apiVersion, kind, (stored) => shown(stored).json);
    if (!parameters.includes("g=meta.k8s.io") || !parameters.includes("v=v1")) continue;
    if (form === "Table") return table(call, clock, shown);
    if (form === PARTIAL || form === `${PARTIAL}List`)
      return objects(META, PARTIAL, (stored) => partial(shown(stored)));
  }
  throw new ApiError(406, "NotAcceptable", "answers come only as JSON; accept application/json");
}

const objects = (apiVersion: string, kind: string, object: Presentation["object"]): Presentation => ({
  object,
  list: (items, metadata) => withJson({ apiVersion, kind: `${kind}List`, metadata }, "items", `[${items.map(object)}]`),
  bookmark: (metadata) => JSON.stringify({ apiVersion, kind, metadata }),
});

/** A view has the columns of the kind that is stored. */
function table({ kind, query, sight }: Call, clock: Clock, shown: (stored: Snapshot) => Snapshot): Presentation {
  const include = query.get("includeObject") || "Metadata";
  if (!["None", "Metadata", "Object"].includes(include))
    throw badRequest("includeObject must be None, Metadata or Object");
  const columnDefinitions = columnsOf(kind);
  function row(snapshot: Snapshot) {
    const object =
      include === "Object" ? shown(snapshot).json : include === "Metadata" ? partial(shown(snapshot)) : "null";
    const seen = sight ? sight(snapshot.object) : snapshot.object;
    return withJson({ cells: seen ? cellsOf(kind, seen, clock.now()) : [] }, "object", object);
  }
  const list: Presentation["list"] = (items, metadata) =>
    withJson({ apiVersion: META, kind: "Table", metadata, columnDefinitions }, "rows", `[${items.map(row)}]`);
  return {
    list,
    object: (snapshot) => list([snapshot], { resourceVersion: snapshot.object.metadata.resourceVersion }),
    bookmark: (metadata) => list([], metadata),
  };
}
