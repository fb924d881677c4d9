import type { Kind } from "../../resources/definition/kind.ts";
import { type Catalogue, templatesIn } from "../../runtime/writes/templates.ts";
import type { Cache } from "../cache/cache.ts";

/** The Templates for an object that may be new, none older than a write that any server has acknowledged. */
export async function catalogueFor(kind: Kind, body: object, cache: Cache): Promise<Catalogue> {
  if (templatesIn(kind, body).length > 0) await cache.catchUp();
  return { get: (of, reference) => cache.get(of, reference)?.object };
}
