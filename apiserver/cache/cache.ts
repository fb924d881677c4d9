import type { Kind } from "../../resources/definition/kind.ts";
import { keyOf, type Reference, type Resource } from "../../resources/definition/metadata.ts";
import { backOff, type Clock, seconds, sleep } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Log } from "../../runtime/log.ts";
import { limits } from "../limits.ts";
import { timedOut } from "../refusals.ts";
import { Compacted, type Entry, type Store } from "../store/store.ts";
import { type Codec, checkFormat, FORMAT_KEY, UnreadableStore } from "../store/stored-format.ts";
import type { Collection } from "./collection.ts";
import { Replica } from "./replica.ts";
import type { Snapshot } from "./snapshot.ts";

/** How many revisions back a starting server tries to begin, so that watches resume across its restart. */
const REPLAYS = [2000, 200, 20];
const CHECK_INTERVAL = seconds(5);

interface Sources {
  kinds: readonly Kind[];
  store: Store;
  codec: Codec;
  clock: Clock;
  log: Log;
}

/** Keeps a replica up with the store through one watch. Every read is answered from here. */
export class Cache {
  readonly #sources: Sources;
  readonly #waiters = new Set<{ revision: number; settle(error?: Error): void }>();
  #replica: Replica;
  #following = false;
  #unreadable: UnreadableStore | undefined;
  #runningRead: Promise<unknown> = Promise.resolve();
  #nextRead: Promise<number> | undefined;

  constructor(sources: Sources) {
    this.#sources = sources;
    this.#replica = new Replica(sources.kinds, sources.codec, 0);
  }

  get revision(): number {
    return this.#replica.revision;
  }

  /** False while the store is away, and the replica may be falling behind. */
  get following(): boolean {
    return this.#following;
  }

  of(kind: Kind): Collection {
    return this.#replica.of(kind);
  }

  get<T extends Resource>(kind: Kind<T>, reference: Reference): Snapshot<T> | undefined {
    // Every write begins here, and none may go into a store that this server cannot read.
    if (this.#unreadable) throw this.#unreadable;
    return this.of(kind).get(keyOf(reference)) as Snapshot<T> | undefined;
  }

  /** Resolves once the cache has every write that any API server acknowledged before the call. */
  async catchUp(): Promise<void> {
    await this.reach(await this.#latestRevision());
  }

  async reach(revision: number): Promise<void> {
    if (this.#unreadable) throw this.#unreadable;
    if (this.#following && this.revision >= revision) return;
    await new Promise<void>((resolve, reject) => {
      const settle = (error?: Error) => {
        cancel();
        this.#waiters.delete(waiter);
        if (error) reject(error);
        else resolve();
      };
      const cancel = this.#sources.clock.after(limits.storeTime, () =>
        settle(timedOut("the API server has not caught up with etcd; try again")),
      );
      const waiter = { revision, settle };
      this.#waiters.add(waiter);
    });
  }

  /** Follows the store, through any failure, until `signal` aborts. */
  async run(signal: AbortSignal): Promise<void> {
    const { clock, log } = this.#sources;
    let replays: number[] | undefined = REPLAYS;
    for (let failures = 0; !signal.aborted; ) {
      try {
        const latest = await this.#latestRevision();
        // A store that is behind the replica was restored from a backup.
        if (replays || latest < this.revision) await this.#load(latest, replays ?? []);
        if (failures > 0) log.info("etcd answers", { revision: latest });
        [replays, failures, this.#unreadable] = [undefined, 0, undefined];
        await this.#follow(signal);
        replays = [];
      } catch (error) {
        if (error instanceof Compacted) replays = [];
        if (error instanceof UnreadableStore) this.#fail(error);
        if (failures++ === 0 && !signal.aborted) log.warn("waiting for etcd", { cause: messageOf(error) });
        await sleep(clock, backOff(failures, 25, 400), signal);
      }
    }
    for (const waiter of this.#waiters) waiter.settle(timedOut("the API server is stopping; try again"));
  }

  /** Callers share one read of the store, but never one that began before they asked. */
  #latestRevision(): Promise<number> {
    this.#nextRead ??= this.#runningRead.then(async () => {
      this.#nextRead = undefined;
      const read = this.#sources.store.read(FORMAT_KEY);
      this.#runningRead = read.catch(() => {});
      const { revision, value } = await read;
      try {
        checkFormat(value);
      } catch (error) {
        this.#fail(error as UnreadableStore);
        throw error;
      }
      return revision;
    });
    return this.#nextRead;
  }

  async #load(latest: number, [back = 0, ...nearer]: number[]): Promise<void> {
    const { kinds, codec, store, clock } = this.#sources;
    const replica = new Replica(kinds, codec, Math.max(latest - back, 1));
    try {
      for await (const entries of store.snapshot(replica.revision)) replica.apply(entries, clock.elapsed());
    } catch (error) {
      if (back > 0 && (error instanceof Compacted || error instanceof UnreadableStore))
        return this.#load(latest, nearer);
      throw error;
    }
    this.#replica.retire();
    this.#replica = replica;
  }

  /** Rejects when the watch breaks off. Resolves at a change that cannot be read, which a later one may have mended. */
  async #follow(signal: AbortSignal): Promise<void> {
    const { store, clock } = this.#sources;
    const attempt = new AbortController();
    const stop = () => attempt.abort();
    signal.throwIfAborted();
    signal.addEventListener("abort", stop);
    const report = (entries: Entry[]) => {
      try {
        this.#replica.apply(entries, clock.elapsed());
        this.#releaseWaiters();
      } catch {
        stop();
      }
    };
    this.#following = true;
    this.#releaseWaiters();
    try {
      await Promise.race([store.watch(this.revision, report, attempt.signal), this.#checkProgress(attempt.signal)]);
    } catch (error) {
      if (!attempt.signal.aborted) throw error;
    } finally {
      this.#following = false;
      signal.removeEventListener("abort", stop);
      stop();
    }
  }

  /** A member of etcd that is cut off from the others keeps a watch open, and reports nothing. */
  async #checkProgress(signal: AbortSignal): Promise<void> {
    for (;;) {
      await sleep(this.#sources.clock, CHECK_INTERVAL, signal);
      if (signal.aborted) return;
      await this.catchUp();
    }
  }

  #releaseWaiters(): void {
    for (const waiter of this.#waiters) if (waiter.revision <= this.revision) waiter.settle();
  }

  #fail(error: UnreadableStore): void {
    this.#unreadable = error;
    for (const waiter of this.#waiters) waiter.settle(error);
  }
}
