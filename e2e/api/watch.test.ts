import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { limits } from "../../apiserver/limits.ts";
import { ConfigMap } from "../../resources/core/config-map.ts";
import type { Client } from "../../runtime/client.ts";
import { type ControlPlane, startControlPlane } from "../support/control-plane.ts";
import { etcdctl, etcdMetrics } from "./etcd.ts";
import { ask, newNamespace, type WireEvent, watchAt } from "./wire.ts";

let plane: ControlPlane;
let client: Client;
let namespace: string;

beforeAll(async () => {
  plane = await startControlPlane();
  client = plane.client;
});
afterAll(() => plane?.stop());
beforeEach(async () => {
  namespace = await newNamespace(client);
});

const maps = () => `/api/v1/namespaces/${namespace}/configmaps`;
const watch = (query = "") => watchAt(plane.connection, `${maps()}?watch=1&${query}`);
const note = (name: string) => client.create(ConfigMap, { metadata: { namespace, name } });
const label = (name: string, tier: string) =>
  client.patch(ConfigMap, { namespace, name }, { metadata: { labels: { tier } } });
const told = (events: WireEvent[]) => events.map(({ type, object }) => `${type} ${object.metadata.name ?? ""}`.trim());
const versionOf = (object?: WireEvent["object"]) => Number(object?.metadata.resourceVersion);

test("a watch begins with what there is, and goes on with each change in its namespace", async () => {
  await note("a");
  const next = await watch();
  await client.create(ConfigMap, { metadata: { namespace: "default", name: namespace } });
  const made = await note("b");
  const changed = await label("b", "web");
  await client.delete(ConfigMap, made.metadata);
  const events = await next(4);
  expect(told(events)).toEqual(["ADDED a", "ADDED b", "MODIFIED b", "DELETED b"]);
  expect(events.slice(1, 3).map(({ object }) => object)).toEqual([made, changed]);
  expect(versionOf(events[3]?.object)).toBeGreaterThan(versionOf(changed));
});

test("a watch resumes with the first change after a resourceVersion", async () => {
  const first = await note("a");
  await label("a", "web");
  await client.delete(ConfigMap, first.metadata);
  const next = await watch(`resourceVersion=${versionOf(first)}`);
  await note("b");
  expect(told(await next(3))).toEqual(["MODIFIED a", "DELETED a", "ADDED b"]);
});

test("an object that enters a watch's selection is added, and one that leaves it is deleted", async () => {
  await note("a");
  const next = await watch("labelSelector=tier=web");
  for (const tier of ["db", "web", "db", "cache", "web"]) await label("a", tier);
  expect(told(await next(3))).toEqual(["ADDED a", "DELETED a", "ADDED a"]);
});

test("sendInitialEvents closes the initial events with a marked bookmark", async () => {
  const [, last] = [await note("a"), await note("b")];
  const next = await watch("sendInitialEvents=true&resourceVersionMatch=NotOlderThan&allowWatchBookmarks=true");
  await note("c");
  const events = await next(4);
  expect(told(events)).toEqual(["ADDED a", "ADDED b", "BOOKMARK", "ADDED c"]);
  expect(events[2]?.object.metadata.annotations).toEqual({ "k8s.io/initial-events-end": "true" });
  expect(versionOf(events[2]?.object)).toBeGreaterThanOrEqual(versionOf(last));
});

test("a watch ends at its timeout, with a bookmark only if it asked for them", async () => {
  const [asking, plain] = [await watch("timeoutSeconds=1&allowWatchBookmarks=true"), await watch("timeoutSeconds=1")];
  expect(told(await asking())).toEqual(["BOOKMARK"]);
  expect(await plain()).toEqual([]);
});

test("a quiet watch gets bookmarks that move past the changes of others", async () => {
  const next = await watch("allowWatchBookmarks=true");
  const elsewhere = await client.create(ConfigMap, { metadata: { namespace: "default", name: namespace } });
  const [bookmark] = await next(1);
  expect(bookmark).toMatchObject({ type: "BOOKMARK", object: { kind: "ConfigMap" } });
  expect(versionOf(bookmark?.object)).toBeGreaterThanOrEqual(versionOf(elsewhere));
});

test("a watch that is cut off among deletions of one revision loses none of them", async () => {
  const [, , last] = [await note("a"), await note("b"), await note("c")];
  await etcdctl(plane, "del", "--prefix", `/skerry/objects/core/configmaps/${namespace}/`);
  const [first] = await (await watch(`resourceVersion=${versionOf(last)}`))(1);
  const next = await watch(`resourceVersion=${versionOf(first?.object)}&timeoutSeconds=1`);
  expect(told(await next())).toEqual(expect.arrayContaining(["DELETED b", "DELETED c"]));
});

test("a watcher that falls behind the history gets an unbroken run and then 410, and delays no other", async () => {
  const filler = "x".repeat(1_000_000);
  // Enough to fill the sockets' buffers first, and the history after that.
  const writes = Math.ceil(limits.history.bytes / filler.length) + 20;
  const start = await note("a");
  await note("b");
  const page = (await ask(plane.connection, `${maps()}?limit=1`)).body;
  const from = `resourceVersion=${page.metadata.resourceVersion}`;
  const [slow, other] = [await watch(from), await watch(`${from}&fieldSelector=metadata.name=b`)];
  const versions: number[] = [];
  for (let count = 0; count < writes; count++) {
    versions.push(versionOf(await client.patch(ConfigMap, start.metadata, { data: { text: filler + count } })));
  }
  await label("b", "web");
  expect(told(await other(1))).toEqual(["MODIFIED b"]);

  const events = await slow(writes);
  const received = events.filter(({ type }) => type !== "ERROR").map(({ object }) => versionOf(object));
  expect(received.length).toBeLessThan(writes);
  expect(received).toEqual(versions.slice(0, received.length));
  expect(await (await watch(`resourceVersion=${received.at(-1) ?? page.metadata.resourceVersion}`))()).toMatchObject([
    { type: "ERROR", object: { kind: "Status", code: 410, reason: "Expired" } },
  ]);
  expect((await ask(plane.connection, `${maps()}?continue=${page.metadata.continue}`)).code).toBe(410);
});

test("a resourceVersion that the store has never had gets 410, so that the client lists again", async () => {
  expect((await ask(plane.connection, `${maps()}?watch=1&resourceVersion=999999999`)).code).toBe(410);
});

test("watchers share one watch of etcd, and are forgotten when they hang up", async () => {
  const watchers = async () =>
    Number(
      /^skerry_api_watchers\{resource="configmaps"} (\d+)/m.exec((await ask(plane.connection, "/metrics")).body)?.[1],
    );
  const hangUp = new AbortController();
  await note("a");
  await Promise.all(
    Array.from({ length: 8 }, () => client.watch(ConfigMap, { namespace, signal: hangUp.signal }).next()),
  );
  expect(await watchers()).toBeGreaterThanOrEqual(8);
  expect(await etcdMetrics(plane)).toMatch(/^etcd_debugging_mvcc_watcher_total 1$/m);
  hangUp.abort();
  await expect.poll(watchers).toBeLessThan(5);
});
