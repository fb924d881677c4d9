import type { Kind } from "../../resources/definition/kind.ts";
import type { Reference, Resource } from "../../resources/definition/metadata.ts";
import type { Cache } from "../cache/cache.ts";
import { limits } from "../limits.ts";
import { tooLarge } from "../refusals.ts";
import type { Commit } from "../store/store.ts";
import { type Codec, storeKey } from "../store/stored-format.ts";

/** Writes that are stored only if nothing that was read for them has changed meanwhile. */
export class Transaction {
  readonly #cache: Cache;
  readonly #codec: Codec;
  readonly commit: Commit = { guards: new Map(), writes: [] };

  constructor(cache: Cache, codec: Codec) {
    this.#cache = cache;
    this.#codec = codec;
  }

  /** The object is the cache's own, and must not be changed. */
  read<T extends Resource>(kind: Kind<T>, reference: Reference): T | undefined {
    const object = this.#cache.get(kind, reference)?.object;
    const key = storeKey(kind, reference);
    if (!this.commit.guards.has(key)) this.commit.guards.set(key, Number(object?.metadata.resourceVersion ?? 0));
    return object;
  }

  /** At most one object of a kind: two would share a resourceVersion, and a watch could not resume between them. */
  put(kind: Kind, object: Resource, subresource?: string): void {
    const key = storeKey(kind, object.metadata);
    const value = this.#codec.encode(key, object);
    // Reporting on an object and marking it as deleted add to it, and must work on one that is at the limit.
    const leeway = subresource === "status" ? 64 * 1024 : object.metadata.deletionTimestamp ? 32 * 1024 : 0;
    if (value.length > limits.objectBytes + leeway) {
      throw tooLarge(`${kind.kind} ${object.metadata.name} is larger than ${limits.objectBytes / 1024}Ki; split it`);
    }
    this.commit.writes.push({ key, value, lifetimeSeconds: kind.lifetimeSeconds });
  }

  remove(kind: Kind, reference: Reference): void {
    this.commit.writes.push({ key: storeKey(kind, reference) });
  }
}
