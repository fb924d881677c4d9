import type { Kind } from "../../resources/definition/kind.ts";
import { publishedSchema } from "../../resources/definition/published-schema.ts";
import { objectDecoders } from "../body/read-body.ts";
import type { Endpoint } from "../endpoint.ts";
import { patchTypes } from "../patch/patch-types.ts";
import type { Verb } from "../request.ts";
import { byGroupVersion, type Documents } from "./discovery.ts";

const GVK = "x-kubernetes-group-version-kind";
const SELECTING = ["labelSelector", "fieldSelector"];
const LISTING = [...SELECTING, "limit", "continue", "resourceVersion", "resourceVersionMatch"];
const WATCHING = ["watch", "allowWatchBookmarks", "sendInitialEvents", "timeoutSeconds"];
/** kubectl leaves validation to a server whose patch operation has the parameter fieldValidation. */
const WRITING = ["dryRun", "fieldManager", "fieldValidation"];
const DELETING = ["dryRun", "gracePeriodSeconds", "propagationPolicy"];

/** A watch is a list with a parameter, and has no operation of its own. */
const OPERATIONS: { verb: Verb; method: string; action: string; named: boolean; query: string[] }[] = [
  { verb: "list", method: "get", action: "list", named: false, query: [...LISTING, ...WATCHING] },
  { verb: "create", method: "post", action: "post", named: false, query: WRITING },
  {
    verb: "deletecollection",
    method: "delete",
    action: "deletecollection",
    named: false,
    query: [...SELECTING, ...DELETING],
  },
  { verb: "get", method: "get", action: "get", named: true, query: ["resourceVersion"] },
  { verb: "update", method: "put", action: "put", named: true, query: WRITING },
  { verb: "patch", method: "patch", action: "patch", named: true, query: WRITING },
  { verb: "delete", method: "delete", action: "delete", named: true, query: DELETING },
];

const gvkOf = ({ group, version, kind }: Kind) => ({ group, version, kind });

const schemaName = ({ group, version, kind }: Kind) =>
  [...(group ? group.split(".").reverse() : ["io.k8s.api.core"]), version, kind].join(".");

const referenceTo = (kind: Kind) => ({ $ref: `#/components/schemas/${schemaName(kind)}` });

const content = (types: Iterable<string>, schema: object) =>
  Object.fromEntries([...types].map((type) => [type, { schema }]));

const parameter = (place: "path" | "query") => (name: string) => ({
  name,
  in: place,
  required: place === "path",
  schema: { type: "string" },
});

/** OpenAPI v3: an index, and a document for each group. */
export function openApiDocuments(endpoints: Endpoint[], version: string): Documents {
  const groups = [...byGroupVersion(endpoints)];
  const index = groups.map(([path]) => [path, { serverRelativeURL: `/openapi/v3/${path}` }]);
  return [
    ["/openapi/v3", () => ({ paths: Object.fromEntries(index) })],
    ...groups.map(([path, served]): Documents[number] => [
      `/openapi/v3/${path}`,
      () => ({
        openapi: "3.0.0",
        info: { title: "Skerry", version },
        paths: pathsOf(`/${path}`, served),
        components: { schemas: Object.fromEntries([...new Set(served.map(({ kind }) => kind))].map(namedSchema)) },
      }),
    ]),
  ];
}

const namedSchema = (kind: Kind) => [schemaName(kind), { ...publishedSchema(kind), [GVK]: [gvkOf(kind)] }];

function pathsOf(root: string, endpoints: Endpoint[]) {
  const paths: Record<string, object> = {};
  for (const endpoint of endpoints) {
    const { kind, subresource, verbs } = endpoint;
    for (const operation of OPERATIONS.filter(({ verb }) => verbs[verb])) {
      const tail = subresource ? `/{name}/${subresource}` : operation.named ? "/{name}" : "";
      const scopes = kind.namespaced ? ["/namespaces/{namespace}", ...(operation.verb === "list" ? [""] : [])] : [""];
      for (const scope of scopes) {
        const path = `${root}${scope}/${kind.plural}${tail}`;
        const parameters = (path.match(/(?<=\{)\w+/g) ?? []).map(parameter("path"));
        paths[path] = { ...paths[path], parameters, [operation.method]: describe(endpoint, operation) };
      }
    }
  }
  return paths;
}

function describe({ kind, stream }: Endpoint, { verb, action, query }: (typeof OPERATIONS)[number]) {
  if (stream) {
    return {
      description: stream,
      "x-kubernetes-action": "connect",
      responses: { 200: { description: "The stream." } },
    };
  }
  const one = referenceTo(kind);
  const many = { type: "object", properties: { items: { type: "array", items: one } } };
  const result = verb === "list" || verb === "deletecollection" ? many : verb === "delete" ? { type: "object" } : one;
  const body = verb === "patch" ? content(patchTypes.keys(), {}) : content(objectDecoders.keys(), one);
  return {
    [GVK]: gvkOf(kind),
    "x-kubernetes-action": action,
    parameters: query.map(parameter("query")),
    ...(query === WRITING && { requestBody: { required: true, content: body } }),
    responses: {
      [verb === "create" ? 201 : 200]: { description: "Done.", content: content(["application/json"], result) },
    },
  };
}
