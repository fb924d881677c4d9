import { PassThrough } from "node:stream";
import { expect, onTestFinished, test } from "vitest";
import { ConfigMap } from "../resources/core/config-map.ts";
import { ApiError } from "./api-error.ts";
import { Client } from "./client.ts";
import { indexBy } from "./informer.ts";
import { createLog } from "./log.ts";
import { ManualClock } from "./manual-clock.ts";
import { Mirror } from "./mirror.ts";
import type { ApiRequest } from "./transport.ts";

const note = (name: string, version: number, uid = name, tier = "web") =>
  ({
    metadata: { namespace: "default", name, uid, resourceVersion: `${version}`, labels: { tier } },
  }) as unknown as ConfigMap;

/** A mirror whose answers the test writes by hand, in the orders that a real server gives only by chance. */
async function listed(version: number, ...items: ConfigMap[]) {
  const requests: (ApiRequest & { answer: PassThrough })[] = [];
  async function send(request: ApiRequest) {
    const answer = new PassThrough({ signal: request.signal });
    requests.push({ ...request, answer });
    return answer;
  }
  const clock = new ManualClock();
  const world = { client: new Client({ send, close() {} }), clock, log: createLog("test", "error") };
  const mirror = new Mirror(new Map([[ConfigMap, {}]]), world);
  const informer = mirror.informer(ConfigMap);
  const changes: string[] = [];
  informer.onChange((now, before) => changes.push(`${before?.metadata.uid ?? ""}>${now?.metadata.uid ?? ""}`));
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const running = mirror.run(stop.signal);

  async function answer(act: (body: PassThrough) => void) {
    await clock.advance(0);
    act(requests.at(-1)?.answer as PassThrough);
    await clock.advance(2000);
  }
  const server = {
    list: (version: number, ...items: ConfigMap[]) =>
      answer((body) => body.end(JSON.stringify({ metadata: { resourceVersion: `${version}` }, items }))),
    tell: (type: string, object: object) => answer((body) => body.write(`${JSON.stringify({ type, object })}\n`)),
    expire: () => server.tell("ERROR", new ApiError(410, "Expired", "too old").toStatus()),
    reset: () => answer((body) => body.destroy(new Error("reset"))),
    lastQuery: () => requests.at(-1)?.query,
  };
  await server.list(version, ...items);
  return { mirror, informer, server, changes, stop, running };
}

test("a broken watch resumes from the last event or bookmark, without a list", async () => {
  const { informer, server } = await listed(5, note("a", 3));
  await server.tell("ADDED", note("b", 6));
  await server.tell("BOOKMARK", { metadata: { resourceVersion: "9" } });
  await server.reset();
  expect(server.lastQuery()).toMatchObject({ watch: true, resourceVersion: "9" });
  expect([informer.synced, informer.all()]).toEqual([true, [note("a", 3), note("b", 6)]]);
});

test("after 410 it is unsynced until a new list, of which listeners hear only the differences", async () => {
  const { informer, server, changes } = await listed(5, note("same", 1), note("gone", 2), note("edited", 3));
  changes.length = 0;
  await server.expire();
  expect([informer.synced, informer.all().length]).toEqual([false, 3]);
  await server.list(20, note("same", 1), note("edited", 12), note("new", 13));
  expect(changes).toEqual(["gone>", "edited>edited", ">new"]);
});

test("an object that was replaced between two lists is heard to go, and its successor to come", async () => {
  const { server, changes } = await listed(5, note("a", 1, "old"));
  await server.expire();
  await server.list(20, note("a", 12, "new"));
  expect(changes).toEqual([">old", "old>", ">new"]);
});

test("one's own write shows at once, and older events do not undo it", async () => {
  const { informer, server } = await listed(5, note("a", 1));
  informer.remember(note("a", 9));
  await server.tell("MODIFIED", note("a", 6));
  await server.tell("DELETED", note("a", 7));
  expect(informer.all()).toEqual([note("a", 9)]);
});

test("a late answer to one's own write does not bring back a deleted object", async () => {
  const { informer, server } = await listed(5, note("a", 1));
  await server.tell("DELETED", note("a", 7));
  informer.remember(note("a", 6));
  expect(informer.all()).toEqual([]);
});

test("a list that began before one's own write does not undo it", async () => {
  const { informer, server } = await listed(5);
  await server.expire();
  informer.remember(note("a", 21));
  await server.list(20);
  expect(informer.all()).toEqual([note("a", 21)]);
});

test("a write whose answer was lost holds back every decision until a new list shows what became of it", async () => {
  const { mirror, informer, server, stop } = await listed(5);
  const writing = mirror.create(ConfigMap, { metadata: { name: "a" } }).catch((error) => error.name);
  await server.reset();
  expect([await writing, informer.synced]).toEqual(["Unreachable", false]);
  const known = mirror.whenSynced(stop.signal).then(() => mirror.all(ConfigMap));
  await server.list(6, note("a", 6));
  expect(await known).toEqual([note("a", 6)]);
});

test("an index follows changes and deletions", async () => {
  const byTier = indexBy(ConfigMap, ({ metadata }) => [metadata.labels?.tier]);
  const { informer, server } = await listed(5, note("a", 1), note("b", 2));
  expect(informer.lookup(byTier, "web")).toHaveLength(2);
  await server.tell("MODIFIED", note("a", 6, "a", "db"));
  await server.tell("DELETED", note("b", 7));
  expect([informer.lookup(byTier, "web"), informer.lookup(byTier, "db")]).toEqual([[], [note("a", 6, "a", "db")]]);
});

test("nobody waits for ever on an informer that has stopped", async () => {
  const { informer, stop, running } = await listed(5);
  stop.abort();
  await running;
  await informer.whenSynced();
  expect(informer.synced).toBe(false);
});
