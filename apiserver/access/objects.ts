import type { Kind } from "../../resources/definition/kind.ts";
import type { Reference, Resource } from "../../resources/definition/metadata.ts";
import type { Cache } from "../cache/cache.ts";

/** The stored objects, as a decision reads them. */
export interface Objects {
  get<T extends Resource>(kind: Kind<T>, reference: Reference): T | undefined;
  list<T extends Resource>(kind: Kind<T>, namespace?: string): T[];
}

export const objectsIn = (cache: Cache): Objects => ({
  get: (kind, reference) => cache.get(kind, reference)?.object,
  list: <T extends Resource>(kind: Kind<T>, namespace?: string) =>
    Array.from(cache.of(kind).list(cache.revision, namespace), ({ object }) => object as T),
});
