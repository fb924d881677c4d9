import type { Kind } from "../resources/definition/kind.ts";
import { keyOf, type Reference, type Resource } from "../resources/definition/metadata.ts";
import { ApiError } from "./api-error.ts";
import type { Client, Selection } from "./client.ts";
import { backOff, type Clock, seconds, sleep } from "./clock.ts";
import { messageOf } from "./errors.ts";
import type { Log } from "./log.ts";

/** A way to find objects of one kind by something other than their name. */
export interface Index<T extends Resource> {
  kind: Kind<T>;
  keys(object: T): (string | undefined)[];
}

export const indexBy = <T extends Resource>(kind: Kind<T>, keys: Index<NoInfer<T>>["keys"]): Index<T> => ({
  kind,
  keys,
});

export type Listener<T> = (current: T | undefined, previous: T | undefined) => void;

const LONGEST_PAUSE = seconds(2);

const versionOf = (object: { metadata: { resourceVersion: string } }) => Number(object.metadata.resourceVersion);

/** A local copy of the objects of one kind, which follows the server through restarts and lost connections. */
export class Informer<T extends Resource> {
  readonly #kind: Kind<T>;
  readonly #selection: Selection;
  readonly #world: { client: Client; clock: Clock; log: Log };
  readonly #objects = new Map<string, T>();
  readonly #indexes = new Map<Index<T>, Map<string | undefined, Set<T>>>();
  readonly #listeners: Listener<T>[] = [];
  /** The keys written through `remember` since the latest list began. That list may be older than they are. */
  readonly #written = new Set<string>();
  /** Every change up to this version has been taken in. Undefined until a list has been. */
  #version: number | undefined;
  #attempt = new AbortController();
  #stopped = false;
  #failedAt = Number.NEGATIVE_INFINITY;
  #waiting: (() => void)[] = [];

  constructor(kind: Kind<T>, selection: Selection, world: { client: Client; clock: Clock; log: Log }) {
    this.#kind = kind;
    this.#selection = selection;
    this.#world = world;
  }

  /** Until this is true, a missing object is unknown rather than absent. */
  get synced(): boolean {
    return this.#version !== undefined;
  }

  /** Whether it is synced, and its watch has not failed lately. */
  get following(): boolean {
    return this.synced && this.#world.clock.elapsed() - this.#failedAt > LONGEST_PAUSE + 500;
  }

  /** Resolves once it is synced, or has been stopped. */
  whenSynced(): Promise<void> {
    return this.synced || this.#stopped ? Promise.resolve() : new Promise((resolve) => this.#waiting.push(resolve));
  }

  get(reference: Reference): T | undefined {
    return this.#objects.get(keyOf(this.#kind.namespaced ? reference : { name: reference.name }));
  }

  all(): T[] {
    return [...this.#objects.values()];
  }

  lookup(index: Index<T>, key: string): T[] {
    if (!this.#indexes.has(index)) {
      this.#indexes.set(index, new Map());
      for (const object of this.#objects.values()) this.#refile(index, object, undefined);
    }
    return [...(this.#indexes.get(index)?.get(key) ?? [])];
  }

  onChange(listener: Listener<T>): void {
    this.#listeners.push(listener);
  }

  /** Takes in the answer to one's own write, so that the next read need not wait for the watch to bring it. */
  remember(object: T): void {
    if (!this.synced) this.#written.add(keyOf(object.metadata));
    if (versionOf(object) > (this.#version ?? 0)) this.#takeIfNewer(object);
  }

  /** Starts again from a list, for when the copy may lack a write that has been stored. */
  distrust(): void {
    this.#version = undefined;
    this.#attempt.abort();
  }

  async run(signal: AbortSignal): Promise<void> {
    const { clock, log } = this.#world;
    signal.addEventListener("abort", () => this.distrust(), { once: true });
    for (let failures = 0; !signal.aborted; ) {
      this.#attempt = new AbortController();
      const attempt = this.#attempt.signal;
      const began = clock.elapsed();
      try {
        if (!this.synced) await this.#list(attempt);
        await this.#watch(attempt);
      } catch (error) {
        if (!attempt.aborted) this.#failedAt = clock.elapsed();
        if (error instanceof ApiError && error.code === 410) this.#version = undefined;
        else if (!attempt.aborted && failures === 1) log.warn(`cannot watch ${this.#kind.plural}: ${messageOf(error)}`);
      }
      failures = clock.elapsed() - began > seconds(5) ? 0 : failures + 1;
      if (failures > 0) await sleep(clock, backOff(failures, 50, LONGEST_PAUSE), signal);
    }
    this.#stopped = true;
    this.#wake();
  }

  async #list(attempt: AbortSignal): Promise<void> {
    this.#written.clear();
    const { items, resourceVersion } = await this.#world.client.list(this.#kind, this.#selection);
    attempt.throwIfAborted();
    const listed = new Map(items.map((object) => [keyOf(object.metadata), object]));
    for (const key of new Set([...this.#objects.keys(), ...listed.keys()])) {
      const [held, found] = [this.#objects.get(key), listed.get(key)];
      if (held && this.#written.has(key) && versionOf(held) > Number(resourceVersion)) continue;
      if (held?.metadata.resourceVersion !== found?.metadata.resourceVersion) this.#set(key, found);
    }
    this.#version = Number(resourceVersion);
    this.#wake();
  }

  async #watch(attempt: AbortSignal): Promise<void> {
    const options = { ...this.#selection, resourceVersion: String(this.#version), signal: attempt };
    for await (const event of this.#world.client.watch(this.#kind, options)) {
      attempt.throwIfAborted();
      this.#version = versionOf(event.object);
      if (event.type === "BOOKMARK") continue;
      const held = this.get(event.object.metadata);
      if (event.type !== "DELETED") this.#takeIfNewer(event.object);
      else if (held && versionOf(held) <= this.#version) this.#set(keyOf(held.metadata), undefined);
    }
  }

  #takeIfNewer(object: T): void {
    const held = this.get(object.metadata);
    if (!held || versionOf(held) < versionOf(object)) this.#set(keyOf(object.metadata), object);
  }

  #set(key: string, current: T | undefined): void {
    // A list can skip from one object to a new one of its name. Listeners still learn that the first has gone.
    const heldUid = this.#objects.get(key)?.metadata.uid;
    if (current && heldUid && heldUid !== current.metadata.uid) this.#set(key, undefined);
    const previous = this.#objects.get(key);
    if (current) this.#objects.set(key, current);
    else this.#objects.delete(key);
    for (const index of this.#indexes.keys()) this.#refile(index, current, previous);
    for (const listener of this.#listeners) listener(current, previous);
  }

  #refile(index: Index<T>, current: T | undefined, previous: T | undefined): void {
    const buckets = this.#indexes.get(index);
    if (!buckets) return;
    if (previous) {
      for (const key of index.keys(previous)) {
        buckets.get(key)?.delete(previous);
        if (buckets.get(key)?.size === 0) buckets.delete(key);
      }
    }
    if (current)
      for (const key of index.keys(current)) buckets.set(key, (buckets.get(key) ?? new Set<T>()).add(current));
  }

  #wake(): void {
    for (const resolve of this.#waiting.splice(0)) resolve();
  }
}
