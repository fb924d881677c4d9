import type { Kind, Manifest } from "../../resources/definition/kind.ts";
import type { Reference, Resource } from "../../resources/definition/metadata.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { collectionPath, pathOf } from "../../runtime/api-paths.ts";
import { KEY_HEADER, KEY_PROTOCOL } from "../../runtime/console-protocol.ts";
import { Cell } from "../cell.ts";

export const SESSION_KEY = "skerry.session-key";

/** Why the API server no longer takes the session. */
export const lapse = new Cell<string | undefined>(undefined);

type Query = Record<string, string | number | boolean | undefined>;

export interface Selection {
  /** Left out: all namespaces. */
  namespace?: string | undefined;
  fieldSelector?: string | undefined;
}

function withQuery(path: string, query: Query = {}): string {
  const given = Object.entries(query).flatMap(([name, value]) => (value === undefined ? [] : [[name, `${value}`]]));
  return given.length > 0 ? `${path}?${new URLSearchParams(given)}` : path;
}

/** Throws ApiError for a refusal. Nothing is retried, so no write happens twice. */
export async function send(method: string, path: string, options: { body?: unknown; query?: Query } = {}) {
  const key = localStorage.getItem(SESSION_KEY) ?? "";
  const type = method === "PATCH" ? "application/merge-patch+json" : "application/json";
  const response = await fetch(withQuery(path, options.query), {
    method,
    headers: { [KEY_HEADER]: key, "content-type": type },
    body: JSON.stringify(options.body),
    cache: "no-store",
    signal: AbortSignal.timeout(30_000),
  }).catch((cause) => {
    const doubt = method === "GET" ? "" : ", so this may or may not have been done";
    throw new Error(`the API server does not answer${doubt}`, { cause });
  });
  if (response.ok) return response;
  const refusal = ApiError.fromResponse(response.status, await response.text());
  refusal.message = refusal.message.replace(/^Unauthorized: |; use a kubeconfig that this cluster issued$/g, "");
  if (refusal.code === 401) lapse.set(refusal.message);
  throw refusal;
}

export const request = async <T>(...parts: Parameters<typeof send>): Promise<T> => (await send(...parts)).json();

export const openSocket = (path: string, query?: Query): WebSocket =>
  new WebSocket(`wss://${location.host}${withQuery(path, query)}`, [
    "binary",
    KEY_PROTOCOL + (localStorage.getItem(SESSION_KEY) ?? ""),
  ]);

const writing = (dryRun = false) => ({ fieldManager: "skerry-console", dryRun: dryRun ? "All" : undefined });

export const get = <T extends Resource>(kind: Kind<T>, reference: Reference) =>
  request<T>("GET", pathOf(kind, reference));

export async function list<T extends Resource>(kind: Kind<T>, selection: Selection & { limit?: number } = {}) {
  const { namespace, ...query } = selection;
  return (await request<{ items: T[] }>("GET", collectionPath(kind, namespace), { query })).items;
}

export const create = <T extends Resource>(kind: Kind<T>, manifest: Manifest<NoInfer<T>>, dryRun?: boolean) =>
  request<T>("POST", collectionPath(kind, manifest.metadata.namespace), {
    body: { apiVersion: kind.apiVersion, kind: kind.kind, ...manifest },
    query: writing(dryRun),
  });

export const update = <T extends Resource>(kind: Kind<T>, reference: Reference, body: object, dryRun?: boolean) =>
  request<T>("PUT", pathOf(kind, reference), { body, query: writing(dryRun) });

/** A JSON merge patch. It names the uid, so it cannot strike a later object of the same name. */
export const patch = <T extends Resource>(
  kind: Kind<T>,
  { metadata }: T,
  change: { metadata?: object; spec?: object },
) =>
  request<T>("PATCH", pathOf(kind, metadata), {
    body: { ...change, metadata: { ...change.metadata, uid: metadata.uid } },
    query: writing(),
  });

export const remove = (kind: Kind, { metadata }: Resource) =>
  request("DELETE", pathOf(kind, metadata), {
    body: { apiVersion: "v1", kind: "DeleteOptions", preconditions: { uid: metadata.uid } },
  });
