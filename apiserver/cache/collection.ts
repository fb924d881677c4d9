import type { Duration } from "../../runtime/clock.ts";
import { limits } from "../limits.ts";
import { expired } from "../refusals.ts";
import type { Snapshot } from "./snapshot.ts";

export interface Change {
  /** NAMESPACE/NAME, or NAME. */
  key: string;
  revision: number;
  before: Snapshot | undefined;
  after: Snapshot | undefined;
  /** Of the larger of the two, as stored. */
  bytes: number;
  seen: Duration;
}

/** The first index at which `isPast` holds, where it holds for all that follow too. */
function firstIndex<T>(items: T[], isPast: (item: T) => boolean): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isPast(items[middle] as T)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The objects of one kind in the order of their keys, and their latest changes. */
export class Collection {
  readonly #objects = new Map<string, { snapshot: Snapshot; bytes: number }>();
  readonly #keys: string[] = [];
  readonly #history: Change[] = [];
  #historyBytes = 0;
  /** Every change after this revision is in the history. */
  #oldest: number;
  /** Called after changes. */
  readonly watchers = new Set<() => void>();

  constructor(revision: number) {
    this.#oldest = revision;
  }

  get size(): number {
    return this.#objects.size;
  }

  get(key: string): Snapshot | undefined {
    return this.#objects.get(key)?.snapshot;
  }

  /** Takes an object in or, without a snapshot, out. One from before the history's start is no change. */
  record(key: string, revision: number, after: Snapshot | undefined, bytes: number, seen: Duration): void {
    const old = this.#objects.get(key);
    if (after) this.#objects.set(key, { snapshot: after, bytes });
    else this.#objects.delete(key);
    if (after && !old) this.#keys.splice(this.#place(key), 0, key);
    if (old && !after) this.#keys.splice(this.#place(key), 1);
    if (revision <= this.#oldest && this.#history.length === 0) return;
    this.#remember({ key, revision, before: old?.snapshot, after, bytes: Math.max(bytes, old?.bytes ?? 0), seen });
  }

  changesAfter(revision: number): Change[] {
    if (revision < this.#oldest) throw expired(`too old resource version: ${revision}; list again`);
    return this.#history.slice(firstIndex(this.#history, (change) => change.revision > revision));
  }

  /** The objects as they were at a revision, in one namespace or in all, from the key that follows `after`. */
  *list(revision: number, namespace?: string, after = ""): Generator<Snapshot> {
    const earlier = new Map<string, Snapshot | undefined>();
    for (const { key, before } of this.changesAfter(revision).reverse()) earlier.set(key, before);
    const deleted = [...earlier.keys()].filter((key) => !this.#objects.has(key));
    const keys = deleted.length > 0 ? [...this.#keys, ...deleted].sort() : this.#keys;
    const prefix = namespace ? `${namespace}/` : "";
    for (let index = firstIndex(keys, (key) => key > after && key >= prefix); ; index++) {
      const key = keys[index];
      if (!key?.startsWith(prefix)) return;
      const snapshot = earlier.has(key) ? earlier.get(key) : this.get(key);
      if (snapshot) yield snapshot;
    }
  }

  wakeWatchers(): void {
    for (const wake of this.watchers) wake();
  }

  /** Tells the watchers that changes were missed. */
  retire(): void {
    this.#oldest = Number.POSITIVE_INFINITY;
    this.wakeWatchers();
  }

  #place(key: string): number {
    return firstIndex(this.#keys, (other) => other >= key);
  }

  #remember(change: Change): void {
    this.#history.push(change);
    this.#historyBytes += change.bytes;
    const { changes, bytes, age } = limits.history;
    for (let first = this.#history[0]; first; first = this.#history[0]) {
      if (this.#history.length <= changes && this.#historyBytes <= bytes && change.seen - first.seen <= age) return;
      this.#history.shift();
      this.#historyBytes -= first.bytes;
      this.#oldest = first.revision;
    }
  }
}
