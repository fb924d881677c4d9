import type { Kind } from "../../resources/definition/kind.ts";
import { type JsonSchema, publishedSchema } from "../../resources/definition/published-schema.ts";
import { objectDecoders } from "../body/read-body.ts";
import type { Endpoint } from "../endpoint.ts";
import { APPLY_PATCH, patchTypes } from "../patch/patch-types.ts";
import type { Verb } from "../request.ts";
import { rootOf } from "./discovery.ts";

// What both versions of OpenAPI say, before it is put in the form of either.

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
  { verb: "patch", method: "patch", action: "patch", named: true, query: [...WRITING, "force"] },
  { verb: "delete", method: "delete", action: "delete", named: true, query: DELETING },
];

const gvkOf = ({ group, version, kind }: Kind) => ({ group, version, kind });

const schemaName = ({ group, version, kind }: Kind) =>
  [...(group ? group.split(".").reverse() : ["io.k8s.api.core"]), version, kind].join(".");

export interface Operation {
  method: string;
  description: string;
  extensions: Record<string, unknown>;
  query: string[];
  body?: { types: string[]; schema: JsonSchema };
  code: number;
  /** Left out for a stream. */
  result?: JsonSchema;
}

export interface Path {
  path: string;
  parameters: string[];
  operations: Operation[];
}

/** `schemas` is what a reference to a schema begins with. */
export function pathsOf(endpoints: Endpoint[], schemas: string): Path[] {
  const paths = new Map<string, Operation[]>();
  for (const endpoint of endpoints) {
    const { kind, subresource, verbs } = endpoint;
    for (const operation of OPERATIONS.filter(({ verb }) => verbs[verb])) {
      const tail = subresource ? `/{name}/${subresource}` : operation.named ? "/{name}" : "";
      const scopes = kind.namespaced ? ["/namespaces/{namespace}", ...(operation.verb === "list" ? [""] : [])] : [""];
      for (const scope of scopes) {
        const path = `/${rootOf(kind)}${scope}/${kind.plural}${tail}`;
        paths.set(path, [...(paths.get(path) ?? []), describe(endpoint, operation, schemas)]);
      }
    }
  }
  return [...paths].map(([path, operations]) => ({ path, parameters: path.match(/(?<=\{)\w+/g) ?? [], operations }));
}

function describe(endpoint: Endpoint, operation: (typeof OPERATIONS)[number], schemas: string): Operation {
  const { stream, body: kind = endpoint.kind } = endpoint;
  const { verb, method, action, query } = operation;
  if (stream)
    return { method, description: stream, extensions: { "x-kubernetes-action": "connect" }, query: [], code: 200 };
  const one = { $ref: schemas + schemaName(kind) };
  const many = { type: "object", properties: { items: { type: "array", items: one } } };
  const whole = { types: [...objectDecoders.keys()], schema: one };
  const patch = { types: [...patchTypes.keys(), APPLY_PATCH], schema: {} };
  return {
    method,
    description: `${verb} ${kind.kind}`,
    extensions: { [GVK]: gvkOf(kind), "x-kubernetes-action": action },
    query,
    body: verb === "patch" ? patch : verb === "create" || verb === "update" ? whole : undefined,
    code: verb === "create" ? 201 : 200,
    result: verb === "list" || verb === "deletecollection" ? many : verb === "delete" ? { type: "object" } : one,
  };
}

export const schemasOf = (endpoints: Endpoint[]): [name: string, schema: JsonSchema][] =>
  [...new Set(endpoints.map(({ kind, body }) => body ?? kind))].map((kind) => [
    schemaName(kind),
    { ...publishedSchema(kind), [GVK]: [gvkOf(kind)] },
  ]);
