import { setMaxListeners } from "node:events";
import type { Kind, Manifest } from "../resources/definition/kind.ts";
import type { Reference, Resource } from "../resources/definition/metadata.ts";
import { ApiError, isApiError } from "./api-error.ts";
import type { Client, DeleteOptions, Selection } from "./client.ts";
import type { Clock } from "./clock.ts";
import { type Index, Informer, type Listener } from "./informer.ts";
import type { Log } from "./log.ts";

/** What a pure decision may read. */
export interface View {
  get<T extends Resource>(kind: Kind<T>, reference: Reference): T | undefined;
  all<T extends Resource>(kind: Kind<T>): T[];
  lookup<T extends Resource>(index: Index<T>, key: string): T[];
  /** Tells `listener` of each object of a kind, and then of each change. For what is too costly to work out afresh. */
  follow<T extends Resource>(kind: Kind<T>, listener: Listener<T>): void;
}

/**
 * The informers of one process, with writes that go through them: a read always shows the writes made before it.
 * That is what keeps a controller from booking the same memory or address twice.
 */
export class Mirror implements View {
  readonly client: Client;
  readonly #informers = new Map<Kind, Informer<Resource>>();

  constructor(selections: Map<Kind, Selection>, world: { client: Client; clock: Clock; log: Log }) {
    this.client = world.client;
    for (const [kind, selection] of selections) this.#informers.set(kind, new Informer(kind, selection, world));
  }

  informer<T extends Resource>(kind: Kind<T>): Informer<T> {
    const informer = this.#informers.get(kind);
    if (!informer) throw new Error(`no reconciler declares that it watches ${kind.plural}`);
    return informer as unknown as Informer<T>;
  }

  get<T extends Resource>(kind: Kind<T>, reference: Reference): T | undefined {
    return this.informer(kind).get(reference);
  }

  all<T extends Resource>(kind: Kind<T>): T[] {
    return this.informer(kind).all();
  }

  lookup<T extends Resource>(index: Index<T>, key: string): T[] {
    return this.informer(index.kind).lookup(index, key);
  }

  follow<T extends Resource>(kind: Kind<T>, listener: Listener<T>): void {
    for (const object of this.all(kind)) listener(object, undefined);
    this.informer(kind).onChange(listener);
  }

  create<T extends Resource>(kind: Kind<T>, manifest: Manifest<NoInfer<T>>): Promise<T> {
    return this.#through(kind, this.client.create(kind, manifest));
  }

  update<T extends Resource>(kind: Kind<T>, object: NoInfer<T>): Promise<T> {
    return this.#through(kind, this.client.update(kind, object));
  }

  updateStatus<T extends Resource>(kind: Kind<T>, object: NoInfer<T>): Promise<T> {
    return this.#through(kind, this.client.updateStatus(kind, object));
  }

  /** Deletes the object only as it was seen: not after a change, and not a newer one of the same name. */
  async delete<T extends Resource>(kind: Kind<T>, { metadata }: NoInfer<T>, options?: DeleteOptions): Promise<void> {
    const preconditions = { uid: metadata.uid, resourceVersion: metadata.resourceVersion };
    await this.#through(kind, this.client.delete(kind, metadata, { preconditions, ...options })).catch((error) => {
      if (!isApiError(error, "NotFound")) throw error;
    });
  }

  get following(): boolean {
    return [...this.#informers.values()].every((informer) => informer.following);
  }

  async whenSynced(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const behind = [...this.#informers.values()].find((informer) => !informer.synced);
      if (!behind) return;
      await behind.whenSynced();
    }
  }

  async run(signal: AbortSignal): Promise<void> {
    // Each informer listens to it, and Node warns of a leak from the eleventh on.
    setMaxListeners(0, signal);
    await Promise.all([...this.#informers.values()].map((informer) => informer.run(signal)));
  }

  async #through<T extends Resource, R extends T | undefined>(kind: Kind<T>, write: Promise<R>): Promise<R> {
    try {
      const stored = await write;
      if (stored) this.informer(kind).remember(stored);
      return stored;
    } catch (error) {
      // Without a clear refusal the write may have been stored, and nothing may be decided until that is known.
      if (!(error instanceof ApiError) || error.code >= 500) this.informer(kind).distrust();
      throw error;
    }
  }
}
