import { expect, it } from "vitest";
import { type Commit, Compacted, type Entry, type Store } from "../../apiserver/store/store.ts";

/** A store, which others may write to as well, outside /test/. */
export interface StoreRig {
  store: Store;
  compact(revision: number): unknown;
}

const value = Buffer.from("x");
const commit = async (store: Store, ...writes: Commit["writes"]) =>
  Number(await store.commit({ guards: new Map(), writes }));

/** What a watch reports, up to a revision. */
function watched(store: Store, after: number, upTo: number): Promise<Entry[]> {
  const stop = new AbortController();
  const seen: Entry[] = [];
  return new Promise<Entry[]>((resolve, reject) => {
    const report = (entries: Entry[]) => {
      seen.push(...entries.filter(({ revision }) => revision <= upTo));
      if (entries.some(({ revision }) => revision >= upTo)) resolve(seen);
    };
    store.watch(after, report, stop.signal).catch(reject);
  }).finally(() => stop.abort());
}

async function snapshotAt(store: Store, revision: number): Promise<Entry[]> {
  const found: Entry[] = [];
  for await (const page of store.snapshot(revision)) found.push(...page);
  return found;
}

/** What the API server relies on in any `Store`. */
export function storeContract(start: () => StoreRig | Promise<StoreRig>): void {
  it("reads what was acknowledged, at a revision no older", async () => {
    const { store } = await start();
    const revision = await commit(store, { key: "/test/read", value });
    const read = await store.read("/test/read");
    expect(read.value).toEqual(value);
    expect(read.revision).toBeGreaterThanOrEqual(revision);
  });

  it("writes nothing when a guard fails", async () => {
    const { store } = await start();
    const revision = await commit(store, { key: "/test/guard", value });
    const writes = [{ key: "/test/guarded", value }];
    expect(await store.commit({ guards: new Map([["/test/guard", revision - 1]]), writes })).toBeUndefined();
    expect((await store.read("/test/guarded")).value).toBeUndefined();
    expect(await store.commit({ guards: new Map([["/test/guard", revision]]), writes })).toBeGreaterThan(revision);
  });

  it("takes a guard of 0 for a key that is not there, also after its deletion", async () => {
    const { store } = await start();
    const key = "/test/once";
    const create = () => store.commit({ guards: new Map([[key, 0]]), writes: [{ key, value }] });
    expect(await create()).toBeDefined();
    expect(await create()).toBeUndefined();
    await commit(store, { key });
    expect(await create()).toBeDefined();
  });

  it("gives a snapshot of many pages as of its revision", async () => {
    const { store } = await start();
    const keys = Array.from({ length: 600 }, (_, index) => `/test/page/${1000 + index}`);
    let revision = 0;
    for (let from = 0; from < keys.length; from += 100) {
      revision = await commit(store, ...keys.slice(from, from + 100).map((key) => ({ key, value })));
    }
    await commit(store, { key: "/test/page/1599" }, { key: "/test/page/later", value });
    const found = (await snapshotAt(store, revision)).map(({ key }) => key);
    expect(found.filter((key) => key.startsWith("/test/page/"))).toEqual(keys);
  });

  it("watches from the revision that follows the one given, with each commit whole and in order", async () => {
    const { store } = await start();
    const before = await commit(store, { key: "/test/unwatched", value });
    const both = await commit(store, { key: "/test/a", value }, { key: "/test/b", value });
    const deletion = await commit(store, { key: "/test/a" }, { key: "/test/never-there" });
    const entries = await watched(store, before, deletion);
    expect(entries.filter(({ key }) => key.startsWith("/test/"))).toEqual([
      { key: "/test/a", revision: both, value },
      { key: "/test/b", revision: both, value },
      { key: "/test/a", revision: deletion, value: undefined },
    ]);
  });

  it("reports a compaction, even one that has swallowed only the very next deletion", async () => {
    const { store, compact } = await start();
    await commit(store, { key: "/test/doomed", value });
    const deletion = await commit(store, { key: "/test/doomed" });
    const later = await commit(store, { key: "/test/later", value });
    await compact(deletion);
    await expect(watched(store, deletion - 1, later)).rejects.toThrow(Compacted);
    await expect(snapshotAt(store, deletion - 1)).rejects.toThrow(Compacted);
    expect((await watched(store, deletion, later))[0]?.revision).toBe(deletion + 1);
  });
}
