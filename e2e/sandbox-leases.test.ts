// The controllers of sandboxes, on a control plane whose nodes are stand-ins.
import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { ResourceQuota } from "../resources/core/resource-quota.ts";
import { isReady, verdictOf } from "../resources/definition/conditions.ts";
import type { Kind, Manifest } from "../resources/definition/kind.ts";
import { Node } from "../resources/node.ts";
import { Sandbox } from "../resources/sandbox.ts";
import { SandboxClass } from "../resources/sandbox-class.ts";
import { SandboxMachine } from "../resources/sandbox-machine.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { waitFor } from "../runtime/wait.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { SandboxStandIns } from "./support/sandbox-stand-ins.ts";
import { StandIns } from "./support/stand-ins.ts";

let plane: ControlPlane;
let nodes: StandIns;
let drivers: SandboxStandIns;

const container = { driver: "container", container: { image: "job" } };
const vm = { driver: "vm", virtualMachine: { memory: "768Mi" } };

const makeClass = (name: string, spec: Manifest<SandboxClass>["spec"] = {}) =>
  plane.client.create(SandboxClass, { metadata: { name }, spec: { options: [container], ...spec } });
const ask = (name: string, spec: Manifest<Sandbox>["spec"], namespace = "default") =>
  plane.client.create(Sandbox, { metadata: { name, namespace }, spec });
const when = (name: string, state: string, namespace = "default") =>
  waitFor(plane.client, Sandbox, { name, namespace }, (one) =>
    [one.status.phase, verdictOf(one).reason].includes(state),
  );
const release = (name: string, namespace = "default") =>
  plane.client.patch(Sandbox, { name, namespace }, { spec: { released: true } });
const all = async (kind: Kind) => (await plane.client.list(kind)).items;
const warm = async () => (await plane.client.list(SandboxMachine)).items.filter(({ spec }) => !spec.holder);
const poll = <T>(look: () => Promise<T>) => expect.poll(look, { interval: 50 });

beforeAll(async () => {
  plane = await startControlPlane();
  nodes = new StandIns(plane.client);
  drivers = new SandboxStandIns(plane.client, nodes);
  await nodes.add({ n1: { memory: "1Gi" } });
  await nodes.say("n1", { sandboxDrivers: ["vm", "container", "native", "container/large"].map((name) => ({ name })) });
  await plane.apply({ apiVersion: "v1", kind: "Namespace", metadata: { name: "other" } });
});
afterEach(async () => {
  drivers.broken.clear();
  nodes.busy.clear();
  for (const kind of [SandboxClass, Sandbox, ResourceQuota] as Kind[]) {
    for (const { metadata } of await all(kind)) await plane.client.delete(kind, metadata).catch(() => {});
  }
  for (const kind of [Sandbox, SandboxMachine, VirtualMachine, VirtualMachineInstance]) {
    await poll(() => all(kind)).toEqual([]);
  }
});
afterAll(async () => {
  await drivers.stop();
  await nodes.stop();
  await plane.stop();
});

test("a lease takes a warm machine, outlives an edit that renews the pool, and can be extended up to the limit", async () => {
  await makeClass("ci", { warm: 1, maxLifetime: "2h", resources: { memory: "128Mi" } });
  await waitFor(plane.client, SandboxClass, { name: "ci" }, isReady);
  const [first] = await warm();
  await ask("job", { class: "ci", lifetime: "20m", metadata: { JOB_ID: "4711" } });
  const { status } = await when("job", "Allocated");
  expect(status).toMatchObject({ machine: first?.metadata.name, warm: true, driver: "container", nodeName: "n1" });
  const held = await plane.client.get(SandboxMachine, { name: `${status.machine}` });
  expect(held.spec.holder?.metadata).toEqual({ JOB_ID: "4711" });
  await expect(plane.client.patch(SandboxMachine, held.metadata, { spec: { holder: null } })).rejects.toThrow(
    "its one holder",
  );

  await plane.client.patch(
    SandboxClass,
    { name: "ci" },
    { spec: { resources: { memory: "256Mi" }, maxLifetime: "1h" } },
  );
  await poll(async () => (await warm()).map(({ spec }) => spec.resources.memory)).toEqual(["256Mi"]);
  const extend = (lifetime: string) => plane.client.patch(Sandbox, { name: "job" }, { spec: { lifetime } });
  await expect(extend("3h")).rejects.toThrow("must be at most 2h");
  await extend("2h");
  const extended = await waitFor(plane.client, Sandbox, { name: "job" }, isReady);
  expect(extended.status.machine).toBe(status.machine);
  expect(Date.parse(`${extended.status.expiresAt}`) - Date.parse(`${status.allocatedAt}`)).toBe(2 * 3600_000);

  await release("job");
  expect(isReady(await when("job", "Released"))).toBe(false);
  await poll(() => plane.client.find(SandboxMachine, held.metadata)).toBeUndefined();
});

test("the first option that works is taken, and a lease fails when none is left", async () => {
  const large = { ...container, driver: "container/large" };
  await makeClass("ci", { options: [{ driver: "native" }, large, container] });
  await plane.client.patch(
    Node,
    { name: "n1" },
    { spec: { sandboxDrivers: [{ name: large.driver, enabled: true, memory: "300Mi" }] } },
  );
  await ask("large", { class: "ci" });
  expect((await when("large", "Allocated")).status).toMatchObject({
    driver: large.driver,
    resources: { memory: "300Mi" },
  });
  drivers.broken.add(large.driver);
  expect(verdictOf(await when("large", "Failed")).message).toContain("container/large is broken");
  await ask("second", { class: "ci" });
  expect((await when("second", "Allocated")).status.driver).toBe("container");

  await makeClass("doomed", { options: [large] });
  await ask("none", { class: "doomed" });
  expect(verdictOf(await when("none", "Failed")).reason).toBe("MachineFailed");
});

test("a VM that the API server refuses fails its lease, with the cause", async () => {
  nodes.busy.add("n1");
  await makeClass("ci", { options: [{ driver: "vm", virtualMachine: { cloudInit: { userData: "no header" } } }] });
  await ask("job", { class: "ci" });
  expect(verdictOf(await when("job", "MachineFailed")).message).toContain("cloudInit.userData");
});

test("namespaces take turns at a full node, and a VM is booked only once", async () => {
  await makeClass("ci", { options: [vm] });
  for (const name of ["a1", "a2", "a3"]) await ask(name, { class: "ci" });
  await ask("b1", { class: "ci" }, "other");
  await when("a1", "Allocated");
  await poll(async () => (await all(VirtualMachineInstance)).length).toBe(1);
  expect(verdictOf(await when("b1", "NoRoom", "other")).message).toMatch(/n1 has \d+Mi of memory free/);
  expect(JSON.parse(await plane.kubectlOk(["skerry", "whatif", "--lose", "n1", "-o", "json"])).fits).toBe(true);
  await release("a1");
  await when("b1", "Allocated", "other");
  await release("b1", "other");
  await when("a2", "Allocated");
  expect((await plane.client.get(Sandbox, { name: "a3" })).status.phase).toBe("Pending");
});

test("a sandbox counts against its namespace's quota, and waits for it", async () => {
  const hard = { memory: "600Mi", "count/sandboxes.skerry.dev": "2" };
  await plane.client.create(ResourceQuota, { metadata: { name: "jobs" }, spec: { hard } });
  await makeClass("ci");
  await ask("one", { class: "ci" });
  await ask("two", { class: "ci" });
  await expect(ask("three", { class: "ci" })).rejects.toThrow("exceeded quota: jobs");
  expect(verdictOf(await when("two", "QuotaExceeded")).message).toContain("quota jobs has 512Mi of 600Mi in use");
  await ask("free", { class: "ci" }, "other");
  await when("free", "Allocated", "other");
  await release("one");
  await when("two", "Allocated");
  const used = async () => (await plane.client.get(ResourceQuota, { name: "jobs" })).status.used;
  await poll(used).toEqual({ memory: "512Mi", "count/sandboxes.skerry.dev": "1" });
});

test("a drain removes warm machines, and waits for leases", async () => {
  await makeClass("ci", { warm: 2, resources: { memory: "128Mi" } });
  await waitFor(plane.client, SandboxClass, { name: "ci" }, isReady);
  await ask("job", { class: "ci" });
  await when("job", "Allocated");
  const draining = plane.kubectl(["skerry", "drain", "n1"]);
  await poll(warm).toEqual([]);
  expect((await plane.client.get(Sandbox, { name: "job" })).status.phase).toBe("Allocated");
  await release("job");
  expect(await draining).toMatchObject({ code: 0, stdout: expect.stringContaining("drained") });
  expect(await all(SandboxMachine)).toEqual([]);
  await plane.client.patch(Node, { name: "n1" }, { spec: { unschedulable: false } });
});

test("F41: an allocation that a crash cuts off resumes, expires without its client, and leaves nothing", async () => {
  await makeClass("ci", { options: [vm], retention: "1s" });
  nodes.busy.add("n1");
  await ask("job", { class: "ci", lifetime: "1s" });
  const { machine } = (await when("job", "Allocating")).status;
  await plane.kill("apiserver");
  const expired = await waitFor(plane.client, Sandbox, { name: "job" }, ({ status }) => {
    // Only now, with the watch open, can none of its short life be missed.
    nodes.busy.clear();
    return status.end !== undefined;
  });
  expect(expired.status).toMatchObject({ machine, end: { reason: "Expired" } });
  for (const kind of [Sandbox, SandboxMachine, VirtualMachine]) await poll(() => all(kind)).toEqual([]);
});
