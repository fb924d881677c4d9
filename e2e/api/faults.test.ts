import { cp, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { ConfigMap } from "../../resources/core/config-map.ts";
import { systemClock } from "../../runtime/clock.ts";
import { Informer } from "../../runtime/informer.ts";
import { createLog } from "../../runtime/log.ts";
import { Unreachable } from "../../runtime/transport.ts";
import { type ControlPlane, startControlPlane } from "../support/control-plane.ts";
import { compact, etcdctl } from "./etcd.ts";
import { untilReady, whileDown } from "./outage.ts";
import { follow, type Life, type Stretch, versionOf, write } from "./traffic.ts";
import { ask, newNamespace, watchAt } from "./wire.ts";

let plane: ControlPlane;
beforeAll(async () => {
  plane = await startControlPlane();
});
afterAll(() => plane?.stop());

const byName = (objects: ConfigMap[]) => new Map(objects.map((object) => [object.metadata.name, object]));

/** Checks that each event follows from the one before, and returns the objects that they lead to. */
function replay({ listed, from, events }: Stretch): Map<string, ConfigMap> {
  const objects = byName(listed);
  let last = from;
  for (const { type, object } of events) {
    const { name, generation } = object.metadata;
    expect(versionOf(object), "events are in order, and none repeats").toBeGreaterThan(last);
    last = versionOf(object);
    const previous = objects.get(name)?.metadata.generation ?? 0;
    expect(generation, `no event of ${name} is missing`).toBe(type === "DELETED" ? previous : previous + 1);
    expect(type === "ADDED").toBe(previous === 0);
    if (type === "DELETED") objects.delete(name);
    else objects.set(name, object);
  }
  return objects;
}

function checkStored(lives: Life[], stored: ConfigMap[]): void {
  const byId = new Map(stored.map((object) => [object.data?.id, object]));
  expect(byId.size, "no create was applied twice").toBe(stored.length);
  for (const { metadata, data } of stored) expect(`${metadata.generation}`).toBe(data?.step);
  for (const { id, acknowledged, deletion } of lives) {
    const generation = byId.get(id)?.metadata.generation ?? 0;
    if (deletion === "acknowledged") expect(generation, `life ${id} stays deleted`).toBe(0);
    if (!deletion) expect(generation, `life ${id} lost no write`).toBeGreaterThanOrEqual(acknowledged.length);
  }
}

test("through kills and compactions no acknowledged write is lost or doubled, and no watcher is misled", async () => {
  const { client } = plane;
  await untilReady(plane);
  const namespace = await newNamespace(client);
  const [writing, watching] = [new AbortController(), new AbortController()];
  onTestFinished(() => {
    writing.abort();
    watching.abort();
  });
  const lives: Life[] = [];
  const watchers: Stretch[][] = [[], [], []];
  const informer = new Informer(
    ConfigMap,
    { namespace },
    { client, clock: systemClock, log: createLog("test", "error") },
  );
  const writers = Promise.all([1, 2, 3, 4].map(() => write(client, namespace, lives, writing.signal)));
  const readers = Promise.all([
    ...watchers.map((stretches) => follow(client, namespace, stretches, watching.signal)),
    informer.run(watching.signal),
  ]);

  const acknowledged = () => lives.flatMap((life) => life.acknowledged);
  const seenByAll = () => Math.min(...watchers.map((stretches) => stretches.at(-1)?.to ?? 0));
  async function progress() {
    const goal = acknowledged().length + 30;
    await expect.poll(() => acknowledged().length, { interval: 20 }).toBeGreaterThan(goal);
    const latest = Math.max(...acknowledged().map(versionOf));
    await expect.poll(seenByAll, { interval: 20 }).toBeGreaterThanOrEqual(latest);
  }
  async function suffer(...faults: (() => Promise<unknown>)[]) {
    for (const fault of faults) {
      await progress();
      await fault();
    }
    await progress();
  }
  const killEtcd = () => plane.kill("etcd");
  const killApi = () => plane.kill("apiserver");

  await suffer(killEtcd, killApi, killEtcd, () => Promise.all([killEtcd(), killApi()]));
  expect(
    watchers.map(({ length }) => length),
    "kills alone make no watcher list again",
  ).toEqual([1, 1, 1]);
  await suffer(
    () => compact(plane),
    () => compact(plane).then(killEtcd),
    () => whileDown(plane, "apiserver", () => compact(plane)),
  );
  writing.abort();
  await writers;

  const last = await client.create(ConfigMap, { metadata: { namespace, name: "last" }, data: { step: "1" } });
  await expect.poll(seenByAll).toBeGreaterThanOrEqual(versionOf(last));
  const { items: stored } = await client.list(ConfigMap, { namespace });
  await expect.poll(() => byName(informer.all())).toEqual(byName(stored));
  watching.abort();
  await readers;

  checkStored(lives, stored);
  for (const stretches of watchers) {
    expect(stretches.map(replay).at(-1)).toEqual(byName(stored));
    for (const { from, to, events } of stretches) {
      const seen = new Map(events.map(({ object }) => [versionOf(object), object]));
      const due = acknowledged().filter((object) => versionOf(object) > from && versionOf(object) <= to);
      expect(due.map((object) => seen.get(versionOf(object)))).toEqual(due);
    }
  }
});

test("without etcd the server is alive and not ready, refuses writes and fresh reads, and keeps its watches", async () => {
  const { client, connection } = plane;
  await untilReady(plane);
  const namespace = await newNamespace(client);
  const note = (name: string) => client.create(ConfigMap, { metadata: { namespace, name } });
  const made = await note("a");
  const events = client.watch(ConfigMap, { namespace });
  await events.next();
  await whileDown(plane, "etcd", async () => {
    expect((await ask(connection, "/livez")).code).toBe(200);
    expect((await ask(connection, "/readyz")).code).toBe(503);
    await expect(note("b")).rejects.toMatchObject({ code: 503, message: expect.stringContaining("etcd") });
    await expect(client.find(ConfigMap, { namespace, name: "b" })).rejects.toMatchObject({ code: 503 });
    const cached = await ask(connection, `/api/v1/namespaces/${namespace}/configmaps?resourceVersion=0`);
    expect(cached.body.items).toEqual([made]);
  });
  await untilReady(plane);
  const after = await note("c");
  for await (const event of events) {
    if (event.type === "BOOKMARK") continue;
    expect(event).toEqual({ type: "ADDED", object: after });
    break;
  }
});

test("an informer keeps what it has while the server is away, and then learns of deletions that were compacted", async () => {
  const { client } = plane;
  await untilReady(plane);
  const namespace = await newNamespace(client);
  for (const name of ["gone", "kept"]) await client.create(ConfigMap, { metadata: { namespace, name } });
  const informer = new Informer(
    ConfigMap,
    { namespace },
    { client, clock: systemClock, log: createLog("test", "error") },
  );
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  void informer.run(stop.signal);
  await informer.whenSynced();
  const changes: (string | undefined)[][] = [];
  informer.onChange((...versions) => changes.push(versions.map((object) => object?.metadata.name)));
  const plainWatch = client.watch(ConfigMap, { namespace, fieldSelector: "metadata.name=kept" });
  await plainWatch.next();

  await whileDown(plane, "apiserver", async () => {
    await etcdctl(plane, "del", `/skerry/objects/core/configmaps/${namespace}/gone`);
    await compact(plane);
    expect(informer.all()).toHaveLength(2);
  });
  await expect(plainWatch.next()).rejects.toThrow(Unreachable);
  await expect.poll(() => changes).toEqual([[undefined, "gone"]]);
});

test("when etcd is put back to an earlier state, the server follows it and sends its watchers to list again", async () => {
  const { client, dir } = plane;
  await untilReady(plane);
  const namespace = await newNamespace(client);
  const [data, backup] = [join(dir, "etcd"), join(dir, "etcd-backup")];
  const early = await client.create(ConfigMap, { metadata: { namespace, name: "early" } });
  await whileDown(plane, "etcd", () => cp(data, backup, { recursive: true }));
  await untilReady(plane);
  for (let count = 0; count < 30; count++)
    await client.patch(ConfigMap, early.metadata, { data: { count: `${count}` } });
  const next = await watchAt(plane.connection, `/api/v1/namespaces/${namespace}/configmaps?watch=1`);
  await whileDown(plane, "etcd", () => rm(data, { recursive: true }).then(() => rename(backup, data)));
  expect(await next(2)).toMatchObject([{ type: "ADDED" }, { type: "ERROR", object: { code: 410 } }]);
  expect(await client.get(ConfigMap, early.metadata)).toEqual(early);
});
