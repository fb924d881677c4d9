import type { Entry } from "../apiserver/store/store.ts";
import { plainCodec, prefixOf, storeKey } from "../apiserver/store/stored-format.ts";
import type { Kind } from "../resources/definition/kind.ts";
import type { Reference, Resource } from "../resources/definition/metadata.ts";
import type { Etcd } from "./models/etcd.ts";

/** What etcd holds this instant, for those who stand outside the run: the checks, and whoever aims a fault. */
export class Records {
  readonly #etcd: Etcd;
  readonly #decoded = new WeakMap<Entry, Resource>();

  constructor(etcd: Etcd) {
    this.#etcd = etcd;
  }

  get<T extends Resource>(kind: Kind<T>, reference: Reference): T | undefined {
    const entry = this.#etcd.latest.get(storeKey(kind, reference));
    return entry && this.#objectOf<T>(entry);
  }

  all<T extends Resource>(kind: Kind<T>): T[] {
    const prefix = prefixOf(kind);
    return [...this.#etcd.latest.values()].flatMap((entry) =>
      entry.key.startsWith(prefix) ? (this.#objectOf<T>(entry) ?? []) : [],
    );
  }

  /** Tells of each version of a kind's objects as it is stored. */
  follow<T extends Resource>(kind: Kind<T>, listener: (object: T) => void): void {
    const prefix = prefixOf(kind);
    this.#etcd.observe((entry) => {
      const object = entry.key.startsWith(prefix) && this.#objectOf<T>(entry);
      if (object) listener(object);
    });
  }

  #objectOf<T extends Resource>(entry: Entry): T | undefined {
    if (!entry.value) return undefined;
    const object = this.#decoded.get(entry) ?? plainCodec.decode(entry.key, entry.value);
    this.#decoded.set(entry, object);
    return object as T;
  }
}
