import type { Cache } from "../cache/cache.ts";
import { expired } from "../refusals.ts";

/** Waits until the cache has a revision that a client named or, where it named none, every acknowledged write. */
export async function awaitRevision(cache: Cache, revision: number | undefined): Promise<void> {
  if (revision === undefined || revision > cache.revision) await cache.catchUp();
  // Clients answer 410 by listing afresh, which is what a store that was restored from a backup calls for.
  if (revision !== undefined && revision > cache.revision) {
    throw expired(`resource version ${revision} is newer than the store, at ${cache.revision}; list again`);
  }
}

/** A get or list is never stale, unless it asks with resourceVersion=0 for whatever is at hand. */
export async function awaitFresh(cache: Cache, revision: number | undefined): Promise<void> {
  if (revision === 0) return;
  await cache.catchUp();
  if (revision !== undefined) await awaitRevision(cache, revision);
}
