/** A key as one revision left it. It has no value when that revision deleted it. */
export interface Entry {
  key: string;
  revision: number;
  value: Buffer | undefined;
}

export interface Commit {
  /** For each key, the revision that must be the last to have written it, or 0 where it must not exist. */
  guards: Map<string, number>;
  /** A write without a value deletes its key. */
  writes: { key: string; value?: Buffer; lifetimeSeconds?: number | undefined }[];
}

/** The store no longer has the revision that was asked for. */
export class Compacted extends Error {}

/** Keys and values under one counter of revisions. A store that is away throws ApiError 503 or 504. */
export interface Store {
  /** A key's value and the store's revision, with every write in that was acknowledged before the call. */
  read(key: string): Promise<{ revision: number; value: Buffer | undefined }>;
  /** All there was at a revision, a page at a time. */
  snapshot(revision: number): AsyncIterable<Entry[]>;
  /** Reports every revision after this one, whole and in order. Rejects when it breaks off or `signal` aborts. */
  watch(after: number, report: (entries: Entry[]) => void, signal: AbortSignal): Promise<never>;
  /** Resolves to the new revision, or to undefined when a guard failed and nothing was written. Never sent twice. */
  commit(commit: Commit): Promise<number | undefined>;
  close(): void;
}
