import fc from "fast-check";
import { expect, test } from "vitest";
import type { Resource } from "../../resources/definition/metadata.ts";
import { limits } from "../limits.ts";
import { Collection } from "./collection.ts";
import { Snapshot } from "./snapshot.ts";

const snapshot = (name: string, revision: number) =>
  new Snapshot({ metadata: { name, resourceVersion: `${revision}` } } as Resource);
const revisionsAfter = (collection: Collection, revision: number) =>
  collection.changesAfter(revision).map((change) => change.revision);

test("a list at any revision, in any namespace and from any key, shows what was there then", () => {
  const keys = fc.constantFrom("a/x", "a/y", "a-b/x", "ab/x", "b/x", "b/x.y");
  const changes = fc.array(fc.tuple(keys, fc.boolean()), { maxLength: 30 });
  const scope = fc.constantFrom(undefined, "a", "b");
  const property = fc.property(changes, scope, fc.option(keys, { nil: "" }), (writes, namespace, after) => {
    const collection = new Collection(0);
    const states = [new Map<string, Snapshot>()];
    for (const [key, exists] of writes) {
      const [state, revision] = [new Map(states.at(-1)), states.length];
      if (exists) state.set(key, snapshot(key, revision));
      else state.delete(key);
      collection.record(key, revision, state.get(key), 1, 0);
      states.push(state);
    }
    for (const [revision, state] of states.entries()) {
      const wanted = [...state.keys()].filter((key) => key > after && (!namespace || key.startsWith(`${namespace}/`)));
      expect([...collection.list(revision, namespace, after)]).toEqual(wanted.sort().map((key) => state.get(key)));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test("what was loaded at the start is no change, and nothing before the start can be asked for", () => {
  const collection = new Collection(10);
  collection.record("a", 7, snapshot("a", 7), 1, 0);
  collection.record("b", 12, snapshot("b", 12), 1, 0);
  expect([collection.size, revisionsAfter(collection, 10)]).toEqual([2, [12]]);
  expect(() => collection.changesAfter(9)).toThrow("too old resource version");
});

test.each([
  ["number", limits.history.changes + 1, 1, 0],
  ["size", 3, limits.history.bytes / 2, 0],
  ["age", 3, 1, limits.history.age],
])("the history is bounded in %s, and refuses rather than leaves out", (_, count, bytes, interval) => {
  const collection = new Collection(0);
  for (let at = 1; at <= count; at++) collection.record("a", at, snapshot("a", at), bytes, at * interval);
  expect(collection.changesAfter(1)).toHaveLength(count - 1);
  expect(() => collection.changesAfter(0)).toThrow("too old resource version");
});

test("a retired collection wakes its watchers, and sends them to list again", () => {
  const collection = new Collection(5);
  let woken = 0;
  collection.watchers.add(() => woken++);
  collection.retire();
  expect(woken).toBe(1);
  expect(() => collection.changesAfter(5)).toThrow("list again");
});
