import { isDeepStrictEqual } from "node:util";
import type { Resource } from "../../resources/definition/metadata.ts";
import { ApiError } from "../../runtime/api-error.ts";
import type { Clock, Duration } from "../../runtime/clock.ts";
import type { Outcome } from "../../runtime/writes/lifecycle.ts";
import type { Admission } from "../admission/admission.ts";
import type { Cache } from "../cache/cache.ts";
import { Snapshot } from "../cache/snapshot.ts";
import { limits } from "../limits.ts";
import { timedOut } from "../refusals.ts";
import type { Store } from "../store/store.ts";
import { type Codec, storeKey } from "../store/stored-format.ts";
import type { Intent } from "./intent.ts";
import { Transaction } from "./transaction.ts";

/** What becomes of the stored object, if there is one. It may be called several times, and must not change `previous`. */
type Decide = (previous: Resource | undefined) => Outcome;

export interface Written {
  snapshot: Snapshot;
  gone: boolean;
  /** Left out when nothing was stored. */
  revision?: number;
}

interface Parts {
  store: Store;
  codec: Codec;
  cache: Cache;
  clock: Clock;
  admissions: Admission[];
  /** Names a line for writes to different objects that would race all the same. */
  sharedLine?(intent: Intent): string | undefined;
}

/** The one way into the store: read, decide, admit, commit. */
export class Writer {
  readonly #parts: Parts;
  /** For each object that is being written, the last write in line. */
  readonly #lines = new Map<string, Promise<Written | undefined>>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Writes to one object take turns, since all but one of those that raced would have to start again. */
  write(intent: Intent, decide: Decide): Promise<Written> {
    const { cache, clock, sharedLine } = this.#parts;
    const key = sharedLine?.(intent) ?? storeKey(intent.kind, intent);
    const deadline = clock.elapsed() + limits.writeTime;
    const ahead = this.#lines.get(key);
    const written = (async () => {
      const revision = (await ahead)?.revision;
      if (revision) await cache.reach(revision);
      return this.#attempt(intent, decide, deadline);
    })();
    const turn = written.catch(() => undefined);
    this.#lines.set(key, turn);
    void turn.then(() => this.#lines.get(key) === turn && this.#lines.delete(key));
    return written;
  }

  /**
   * The first try trusts the cache, since the store checks all that was read: a write takes one round trip. An answer
   * that the store never sees (a refusal, a dry run, no change) counts only once the cache has caught up.
   */
  async #attempt(intent: Intent, decide: Decide, deadline: Duration): Promise<Written> {
    const { store, cache, clock } = this.#parts;
    for (let caughtUp = false; clock.elapsed() < deadline; caughtUp = true) {
      if (caughtUp) await cache.catchUp();
      const plan = await this.#plan(intent, decide).catch((error) => {
        if (caughtUp || !(error instanceof ApiError)) throw error;
      });
      if (!plan) continue;
      const { commit, snapshot, gone } = plan;
      if (intent.dryRun || commit.writes.length === 0) {
        if (caughtUp) return { snapshot, gone };
        continue;
      }
      const revision = await store.commit(commit);
      if (revision) return { snapshot: snapshot.at(revision), gone, revision };
    }
    throw timedOut(`${intent.kind.kind} ${intent.name} was not written: other writes kept it waiting; try again`);
  }

  async #plan(intent: Intent, decide: Decide) {
    const { cache, codec, admissions } = this.#parts;
    const transaction = new Transaction(cache, codec);
    const previous = transaction.read(intent.kind, intent);
    const { object, gone = false } = decide(previous);
    for (const admit of admissions) await admit({ ...intent, previous, next: gone ? undefined : object }, transaction);
    if (gone) transaction.remove(intent.kind, intent);
    else if (!isDeepStrictEqual(object, previous)) transaction.put(intent.kind, object, intent.subresource);
    return { commit: transaction.commit, snapshot: new Snapshot(object), gone };
  }
}
