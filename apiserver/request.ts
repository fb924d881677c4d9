import { type FieldRequirement, parseFieldSelector } from "../resources/definition/field-query.ts";
import { parseLabelSelector } from "../resources/definition/label-query.ts";
import type { LabelRequirement } from "../resources/definition/selector.ts";
import { badRequest, noSuchPath, notAllowed } from "./refusals.ts";

export type Verb = "get" | "list" | "watch" | "create" | "update" | "patch" | "delete" | "deletecollection";

/** What a request for objects asks, from its method and URL alone. */
export interface ResourceRequest {
  type: "resource";
  verb: Verb;
  group: string;
  version: string;
  resource: string;
  subresource: string | undefined;
  namespace: string | undefined;
  name: string | undefined;
  labelSelector: LabelRequirement[];
  fieldSelector: FieldRequirement[];
  query: URLSearchParams;
}

/** Any other request, such as one for discovery or metrics. The verb is the method in lower case. */
export interface PathRequest {
  type: "path";
  verb: string;
  path: string;
}

export type ParsedRequest = ResourceRequest | PathRequest;

export const VERB_OF_METHOD = { GET: "get", POST: "create", PUT: "update", PATCH: "patch", DELETE: "delete" } as const;

export function parseRequest(method: string, url: string): ParsedRequest {
  const [path = ""] = url.split("?", 1);
  const [root, ...steps] = path.split("/").filter(Boolean).map(decodeStep);
  const group = root === "apis" ? steps.shift() : root === "api" ? "" : undefined;
  const version = steps.shift();
  // namespaces/NAME/status is a Namespace's own subresource, and not a kind inside it.
  const inNamespace = steps[0] === "namespaces" && steps.length > 2 && steps[2] !== "status";
  const namespace = inNamespace ? steps.splice(0, 2)[1] : undefined;
  const [resource, name, subresource, surplus] = steps;
  if (group === undefined || !version || !resource) {
    return { type: "path", verb: method.toLowerCase(), path: path.replace(/(?<=.)\/$/, "") };
  }
  if (surplus) throw noSuchPath(path);

  const query = new URLSearchParams(url.slice(path.length));
  const verb = verbOf(method, name, subresource === undefined && isSet(query, "watch"));
  const labelSelector = selector("labelSelector", parseLabelSelector, query);
  const fieldSelector = selector("fieldSelector", parseFieldSelector, query);
  return {
    type: "resource",
    verb,
    group,
    version,
    resource,
    subresource,
    namespace,
    name,
    labelSelector,
    fieldSelector,
    query,
  };
}

function decodeStep(step: string): string {
  try {
    const decoded = decodeURIComponent(step);
    if (!decoded.includes("/")) return decoded;
  } catch {}
  throw badRequest(`"${step}" in the path is no name: it holds a '/' or a broken %-escape`);
}

function verbOf(method: string, name: string | undefined, watch: boolean): Verb {
  if (!Object.hasOwn(VERB_OF_METHOD, method)) throw notAllowed(`the API has no use for ${method}`);
  const verb = VERB_OF_METHOD[method as keyof typeof VERB_OF_METHOD];
  if (verb === "get") return watch ? "watch" : name ? "get" : "list";
  return verb === "delete" && !name ? "deletecollection" : verb;
}

function selector<T>(name: string, parse: (text: string) => T[] | { problem: string }, query: URLSearchParams): T[] {
  const parsed = parse(query.get(name) ?? "");
  if ("problem" in parsed) throw badRequest(`${name}: ${parsed.problem}`);
  return parsed;
}

/** Kubernetes takes a parameter as true unless it says otherwise. */
export const isSet = (query: URLSearchParams, name: string): boolean => !/^(0|false)$/i.test(query.get(name) ?? "0");

export function wholeNumber(query: URLSearchParams, name: string): number | undefined {
  const text = query.get(name);
  if (!text) return undefined;
  if (!/^\d{1,15}$/.test(text)) throw badRequest(`${name} must be a whole number, not "${text}"`);
  return Number(text);
}
