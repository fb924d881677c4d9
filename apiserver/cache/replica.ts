import type { Kind } from "../../resources/definition/kind.ts";
import type { Duration } from "../../runtime/clock.ts";
import type { Entry } from "../store/store.ts";
import { type Codec, checkFormat, FORMAT_KEY, prefixIn, prefixOf } from "../store/stored-format.ts";
import { Collection } from "./collection.ts";
import { Snapshot } from "./snapshot.ts";

/** The store's objects in memory, as of one revision. */
export class Replica {
  readonly #collections: Map<string, Collection>;
  readonly #codec: Codec;
  revision: number;

  constructor(kinds: readonly Kind[], codec: Codec, revision: number) {
    this.#collections = new Map(kinds.map((kind) => [prefixOf(kind), new Collection(revision)]));
    this.#codec = codec;
    this.revision = revision;
  }

  of(kind: Kind): Collection {
    const collection = this.#collections.get(prefixOf(kind));
    if (!collection) throw new RangeError(`${kind.kind} is not a stored kind; add it to the list of kinds`);
    return collection;
  }

  /** Takes in all of the entries, or none when one is unreadable. Keys of no known kind only move the revision. */
  apply(entries: Entry[], now: Duration): void {
    const decoded = entries.flatMap(({ key, revision, value }) => {
      if (key === FORMAT_KEY) checkFormat(value);
      const prefix = prefixIn(key);
      const collection = this.#collections.get(prefix);
      if (!collection) return [];
      const object = value && this.#codec.decode(key, value);
      if (object) object.metadata.resourceVersion = `${revision}`;
      return [{ collection, key: key.slice(prefix.length), revision, object, bytes: value?.length ?? 0 }];
    });
    for (const { collection, key, revision, object, bytes } of decoded) {
      collection.record(key, revision, object && new Snapshot(object), bytes, now);
    }
    this.revision = Math.max(this.revision, entries.at(-1)?.revision ?? 0);
    for (const collection of new Set(decoded.map((entry) => entry.collection))) collection.wakeWatchers();
  }

  retire(): void {
    for (const collection of this.#collections.values()) collection.retire();
  }
}
