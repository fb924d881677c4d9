import { randomUUID } from "node:crypto";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Event } from "../resources/core/event.ts";
import { Lease } from "../resources/core/lease.ts";
import { Secret } from "../resources/core/secret.ts";
import type { Kind } from "../resources/definition/kind.ts";
import type { Reference, Resource } from "../resources/definition/metadata.ts";
import { Node } from "../resources/node.ts";
import { Pool } from "../resources/pool.ts";
import { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { Volume } from "../resources/volume.ts";
import { Client, pathOf } from "../runtime/client.ts";
import { agentOf } from "../runtime/identities.ts";
import type { Connection } from "../runtime/transport.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { beat } from "./support/heartbeats.ts";
import { ask, certified } from "./support/tenants.ts";

let plane: ControlPlane;
/** Both are the agent of the node "mine". Each node has an instance and a Volume of its own name. */
let connection: Connection;
let agent: Client;

const FORBIDDEN = { code: 403 };
const on = (node: string) => ({ namespace: "default", name: node });
const report = async (by: Connection, kind: Kind, object: Reference, status: object) =>
  (await ask(by, "PATCH", pathOf(kind, object, "status"), { status })).code;

beforeAll(async () => {
  plane = await startControlPlane();
  for (const name of ["mine", "theirs"]) {
    const uid = randomUUID();
    const machine = { memory: "128Mi", disks: [], interfaces: [] };
    const run = { virtualMachine: { name, uid }, run: 1, uuid: uid, gracePeriodSeconds: 0, machine };
    await plane.client.create(Node, { metadata: { name }, spec: {} });
    await plane.client.create(VirtualMachineInstance, {
      metadata: on(name),
      spec: { ...run, nodeName: name, state: "Running" },
    });
    await plane.client.create(Volume, { metadata: on(name), spec: { size: "1Gi" } });
    await report(plane.connection, Volume, on(name), { nodeName: name });
  }
  connection = await certified(plane, agentOf("mine"));
  agent = new Client(connection);
});
afterAll(() => plane.stop());

test.each<[string, Kind]>([
  ["metadata.name", Node],
  ["spec.nodeName", VirtualMachineInstance],
  ["status.nodeName", Volume],
])("an agent reads only what has its name in %s", async (field, kind) => {
  const { items } = await agent.list(kind, { fieldSelector: `${field}=mine` });
  expect(items.map(({ metadata }) => metadata.name)).toEqual(["mine"]);
  await agent.get(kind, on("mine"));
  await expect(agent.get(kind, on("theirs"))).rejects.toMatchObject(FORBIDDEN);
  for (const fieldSelector of [undefined, `${field}=theirs`, `${field}!=mine`]) {
    await expect(agent.list(kind, { fieldSelector })).rejects.toMatchObject(FORBIDDEN);
  }
});

test("an agent writes the status of what is on its node, and of nothing else", async () => {
  for (const [kind, status] of [
    [Node, { problem: "none" }],
    [VirtualMachineInstance, { phase: "Stopped" }],
    [Volume, { size: "1Gi" }],
  ] as [Kind, object][]) {
    expect(await report(connection, kind, on("mine"), status), kind.kind).toBe(200);
    expect(await report(connection, kind, on("theirs"), status), kind.kind).toBe(403);
  }
});

test("an agent can neither take a Volume nor hand one on", async () => {
  await plane.client.create(Volume, { metadata: on("homeless"), spec: { size: "1Gi" } });
  expect(await report(connection, Volume, on("homeless"), { nodeName: "mine" })).toBe(403);
  expect(await report(connection, Volume, on("theirs"), { nodeName: "mine" })).toBe(403);
  expect(await report(connection, Volume, on("mine"), { nodeName: "theirs" })).toBe(403);
});

test("an agent cannot give its Node labels or a role, not through the status or the core view either", async () => {
  const change = { metadata: { labels: { secure: "yes" } }, spec: { role: "Coordinator" as const } };
  await expect(agent.patch(Node, { name: "mine" }, change)).rejects.toMatchObject(FORBIDDEN);
  expect((await ask(connection, "PATCH", "/api/v1/nodes/mine", { metadata: change.metadata })).code).toBe(403);
  await ask(connection, "PATCH", pathOf(Node, { name: "mine" }, "status"), change);
  const { metadata, spec } = await plane.client.get(Node, { name: "mine" });
  expect([metadata.labels?.secure, spec.role]).toEqual([undefined, "Hypervisor"]);
});

test("an agent sends only its own heartbeat, and writes no Lease", async () => {
  const lease = (name: string) => ({ namespace: "skerry-system", name });
  await beat(agent, "mine");
  await expect(beat(agent, "theirs")).rejects.toMatchObject(FORBIDDEN);
  await expect(agent.send({ method: "GET", path: "/heartbeats" })).rejects.toMatchObject(FORBIDDEN);
  await expect(agent.create(Lease, { metadata: lease("node-mine") })).rejects.toMatchObject(FORBIDDEN);
  await expect(agent.patch(Lease, lease("controllers"), { spec: {} })).rejects.toMatchObject(FORBIDDEN);
});

test("an agent tells only of what is on its node, in that thing's namespace", async () => {
  const tell = ({ kind, metadata: { name, namespace, uid } }: Resource, where = "default") =>
    agent.create(Event, {
      metadata: { namespace: where, generateName: "told-" },
      involvedObject: { kind, name, namespace, uid },
    });
  const mine = await plane.client.get(Volume, on("mine"));
  await agent.update(Event, { ...(await agent.get(Event, (await tell(mine)).metadata)), count: 2 });
  await expect(tell(mine, "skerry-system")).rejects.toMatchObject(FORBIDDEN);
  await expect(tell(await plane.client.get(Volume, on("theirs")))).rejects.toMatchObject(FORBIDDEN);
});

test("an agent reads no Secret that its instances do not name", async () => {
  await plane.client.create(Secret, { metadata: on("mine") });
  await expect(agent.get(Secret, on("mine"))).rejects.toMatchObject(FORBIDDEN);
});

test("an agent loses all access with its Node, and cannot register again", async () => {
  const metadata = { name: "leaver" };
  await plane.client.create(Node, { metadata, spec: {} });
  const leaver = new Client(await certified(plane, agentOf("leaver")));
  await leaver.list(Pool);
  await plane.client.delete(Node, metadata);
  await expect.poll(() => leaver.list(Pool).catch((error) => error)).toMatchObject(FORBIDDEN);
  await expect(leaver.create(Node, { metadata, spec: {} })).rejects.toMatchObject(FORBIDDEN);
});
