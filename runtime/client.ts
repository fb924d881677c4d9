import type { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { DEFAULT_NAMESPACE } from "../resources/core/namespace.ts";
import type { Kind, Manifest } from "../resources/definition/kind.ts";
import type { Reference, Resource } from "../resources/definition/metadata.ts";
import { ApiError, isApiError, type Status } from "./api-error.ts";
import { collectionPath, pathOf } from "./api-paths.ts";
import { seconds } from "./clock.ts";
import { messageOf } from "./errors.ts";
import { type ApiRequest, type Connection, httpsTransport, type Transport, Unreachable } from "./transport.ts";

export { pathOf };

export interface Selection {
  /** Left out: all namespaces. */
  namespace?: string | undefined;
  labelSelector?: string | undefined;
  fieldSelector?: string | undefined;
}

export interface WatchOptions extends Selection {
  /** Report the changes after this version. Left out: begin with an ADDED event for each object there is. */
  resourceVersion?: string | undefined;
  signal?: AbortSignal | undefined;
}

export type WatchEvent<T> =
  | { type: "ADDED" | "MODIFIED" | "DELETED"; object: T }
  | { type: "BOOKMARK"; object: { metadata: { resourceVersion: string } } };

export interface DeleteOptions {
  propagationPolicy?: "Background" | "Foreground" | "Orphan";
  gracePeriodSeconds?: number;
  dryRun?: string[];
  preconditions?: { uid?: string; resourceVersion?: string };
}

/** A JSON merge patch: null removes a field, and a list is replaced whole. */
export type MergePatch<T> = T extends unknown[]
  ? T
  : T extends object
    ? { [F in keyof T]?: MergePatch<T[F]> | null }
    : T;

const PAGE = 500;
/** The server sends a bookmark well within this, so a longer silence means a dead connection. */
const WATCH_PATIENCE = seconds(45);

const brokeOff = (cause: unknown) =>
  new Unreachable(`the API server's answer broke off: ${messageOf(cause)}`, { cause });

async function* linesOf(body: Readable, signal: AbortSignal | undefined): AsyncGenerator<string> {
  let partial = "";
  try {
    for await (const chunk of body.setEncoding("utf8")) {
      const lines = (partial + chunk).split("\n");
      partial = lines.pop() ?? "";
      yield* lines.filter(Boolean);
    }
  } catch (cause) {
    throw signal?.aborted ? signal.reason : brokeOff(cause);
  }
}

/** Typed access to every kind. A refusal is thrown as ApiError. Nothing is retried, so no write happens twice. */
export class Client {
  readonly #transport: Transport;

  constructor(to: Connection | Transport) {
    this.#transport = "send" in to ? to : httpsTransport(to);
  }

  get<T extends Resource>(kind: Kind<T>, reference: Reference): Promise<T> {
    return this.#json({ method: "GET", path: pathOf(kind, reference) });
  }

  /** Like `get`, but undefined where the server says that there is no such object. */
  async find<T extends Resource>(kind: Kind<T>, reference: Reference): Promise<T | undefined> {
    try {
      return await this.get(kind, reference);
    } catch (error) {
      // A server that does not know the kind also answers NotFound, but names no object.
      if (isApiError(error, "NotFound") && error.details?.name) return undefined;
      throw error;
    }
  }

  /** All the pages of a list, as of one resourceVersion. */
  async list<T extends Resource>(kind: Kind<T>, { namespace, labelSelector, fieldSelector }: Selection = {}) {
    const items: T[] = [];
    let token: string | undefined;
    for (;;) {
      const page = await this.#json<{ items: T[]; metadata: { resourceVersion: string; continue?: string } }>({
        method: "GET",
        path: collectionPath(kind, namespace),
        query: { labelSelector, fieldSelector, limit: PAGE, continue: token },
      });
      items.push(...page.items);
      token = page.metadata.continue;
      if (!token) return { items, resourceVersion: page.metadata.resourceVersion };
    }
  }

  create<T extends Resource>(kind: Kind<T>, manifest: Manifest<NoInfer<T>>): Promise<T> {
    const path = collectionPath(kind, manifest.metadata.namespace ?? DEFAULT_NAMESPACE);
    return this.#json({ method: "POST", path, body: { apiVersion: kind.apiVersion, kind: kind.kind, ...manifest } });
  }

  /** Refused with Conflict when the object has changed since it was read. */
  update<T extends Resource>(kind: Kind<T>, object: NoInfer<T>): Promise<T> {
    return this.#json({ method: "PUT", path: pathOf(kind, object.metadata), body: object });
  }

  updateStatus<T extends Resource>(kind: Kind<T>, object: NoInfer<T>): Promise<T> {
    return this.#json({ method: "PUT", path: pathOf(kind, object.metadata, "status"), body: object });
  }

  patch<T extends Resource>(kind: Kind<T>, reference: Reference, patch: MergePatch<NoInfer<T>>): Promise<T> {
    const headers = { "content-type": "application/merge-patch+json" };
    return this.#json({ method: "PATCH", path: pathOf(kind, reference), headers, body: patch });
  }

  /** Server-side apply. `force` takes fields from their owners, and `dryRun` stores nothing. */
  apply<T extends Resource>(
    kind: Kind<T>,
    manifest: Manifest<NoInfer<T>> & { metadata: Reference },
    { fieldManager, force, dryRun }: { fieldManager: string; force?: boolean; dryRun?: boolean },
  ): Promise<T> {
    return this.#json({
      method: "PATCH",
      path: pathOf(kind, manifest.metadata),
      query: { fieldManager, force: force || undefined, dryRun: dryRun ? "All" : undefined },
      headers: { "content-type": "application/apply-patch+yaml" },
      body: { apiVersion: kind.apiVersion, kind: kind.kind, ...manifest },
    });
  }

  /** Resolves to the object while finalizers still hold it, and to undefined when it is gone. */
  async delete<T extends Resource>(kind: Kind<T>, reference: Reference, options: DeleteOptions = {}) {
    const body = { apiVersion: "v1", kind: "DeleteOptions", ...options };
    const answer = await this.#json<T>({ method: "DELETE", path: pathOf(kind, reference), body });
    return answer.metadata.finalizers?.length ? answer : undefined;
  }

  /** One watch request. It ends when the server ends it, and throws ApiError 410 when the version is too old. */
  async *watch<T extends Resource>(kind: Kind<T>, options: WatchOptions = {}): AsyncGenerator<WatchEvent<T>> {
    const { namespace, labelSelector, fieldSelector, resourceVersion, signal } = options;
    const body = await this.send({
      method: "GET",
      path: collectionPath(kind, namespace),
      query: { watch: true, allowWatchBookmarks: true, labelSelector, fieldSelector, resourceVersion },
      patience: WATCH_PATIENCE,
      signal,
    });
    for await (const line of linesOf(body, signal)) {
      const event: WatchEvent<T> | { type: "ERROR"; object: Status } = JSON.parse(line);
      if (event.type === "ERROR") throw new ApiError(event.object.code, event.object.reason, event.object.message);
      yield event;
    }
  }

  /** Any request, such as one for a log or an upload. Resolves to the body of the answer. */
  send(request: ApiRequest): Promise<Readable> {
    return this.#transport.send(request);
  }

  close(): void {
    this.#transport.close();
  }

  async #json<T>(request: ApiRequest): Promise<T> {
    const body = await text(await this.send(request)).catch((cause) => Promise.reject(brokeOff(cause)));
    return JSON.parse(body);
  }
}
