import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { ConfigMap } from "../../resources/core/config-map.ts";
import { Event } from "../../resources/core/event.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import { Secret } from "../../resources/core/secret.ts";
import { isDeleting, type Metadata, ownedBy, type Resource } from "../../resources/definition/metadata.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import type { Client } from "../../runtime/client.ts";
import { type ControlPlane, startControlPlane } from "../support/control-plane.ts";
import { namesOf, newNamespace } from "./wire.ts";

const HOLD = "example.org/hold";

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

const make = (name: string, owners: Resource[] = [], more: Partial<Metadata> = {}) =>
  client.create(ConfigMap, { metadata: { namespace, name, ownerReferences: owners.map(ownedBy), ...more } });
const read = (name: string) => client.get(ConfigMap, { namespace, name });
const edit = (name: string, metadata: Partial<Metadata>) => client.patch(ConfigMap, { namespace, name }, { metadata });
const left = async () => namesOf((await client.list(ConfigMap, { namespace })).items);
const remove = (name: string, cascade: string) =>
  plane.kubectlOk(["-n", namespace, "delete", "cm", name, `--cascade=${cascade}`, "--wait=false"]);

/** Resolves once the collector has looked at all that was written before: it takes a kind's objects in order. */
async function collectorPassed() {
  const owner = { apiVersion: "v1", kind: "ConfigMap", name: "nobody", uid: "none" };
  const { metadata } = await make("litter", [], { ownerReferences: [owner] });
  await expect.poll(() => client.find(ConfigMap, metadata)).toBeUndefined();
}

describe("finalizers", () => {
  test("hold a deleted object until the last is lifted", async () => {
    const { metadata } = await make("a", [], { finalizers: [HOLD, "example.org/other"] });
    expect((await client.delete(ConfigMap, metadata))?.metadata.deletionTimestamp).toBeDefined();
    await edit("a", { finalizers: [HOLD] });
    expect(await left()).toEqual(["a"]);
    await edit("a", { finalizers: [] });
    expect(await left()).toEqual([]);
  });

  test("cannot be added to a deleted object, nor can its deletion be taken back", async () => {
    const { metadata } = await make("a", [], { finalizers: [HOLD] });
    await client.delete(ConfigMap, metadata);
    await expect(edit("a", { finalizers: [HOLD, "example.org/late"] })).rejects.toThrow(
      /metadata\.finalizers: none can/,
    );
    expect(isDeleting(await client.patch(ConfigMap, metadata, { metadata: { deletionTimestamp: null } }))).toBe(true);
  });

  test("of Skerry's own survive an edit that leaves them out", async () => {
    const vm = await client.create(VirtualMachine, { metadata: { namespace, name: "a" }, spec: { memory: "1Gi" } });
    const edited = await client.patch(VirtualMachine, vm.metadata, { metadata: { finalizers: null } });
    expect(edited.metadata.finalizers).toEqual(["skerry.dev/cleanup"]);
  });
});

describe("owners", () => {
  test("a background deletion ends the owner at once, and then its dependents of any kind and depth", async () => {
    const ownerReferences = [ownedBy(await make("owner"))];
    await make("grandchild", [
      await client.create(Secret, { metadata: { namespace, name: "child", ownerReferences } }),
    ]);
    await make("bystander");
    await remove("owner", "background");
    expect(await left()).not.toContain("owner");
    await expect.poll(left).toEqual(["bystander"]);
    expect(await client.find(Secret, { namespace, name: "child" })).toBeUndefined();
  });

  test("a foreground deletion keeps the owner until its last blocking descendant is gone", async () => {
    const owner = await make("owner");
    await make("grandchild", [await make("child", [owner])], { finalizers: [HOLD] });
    await make("loose", [], {
      ownerReferences: [{ ...ownedBy(owner), blockOwnerDeletion: false }],
      finalizers: [HOLD],
    });
    await remove("owner", "foreground");
    await expect.poll(async () => isDeleting(await read("grandchild"))).toBe(true);
    await collectorPassed();
    expect(await left()).toEqual(["child", "grandchild", "loose", "owner"]);
    await edit("grandchild", { finalizers: [] });
    await expect.poll(left).toEqual(["loose"]);
  });

  test("an orphaning deletion leaves the dependents, without their reference", async () => {
    await make("child", [await make("owner")]);
    await remove("owner", "orphan");
    await expect.poll(left).toEqual(["child"]);
    await collectorPassed();
    expect((await read("child")).metadata.ownerReferences).toBeUndefined();
  });

  test.each(["Foreground", "Orphan"] as const)("an Event goes at once under the policy %s", async (policy) => {
    const { metadata } = await client.create(Event, { metadata: { namespace, name: "news" }, involvedObject: {} });
    await client.delete(Event, metadata, { propagationPolicy: policy });
    expect(await client.find(Event, metadata)).toBeUndefined();
  });

  test("a dependent stays for as long as one of its owners does", async () => {
    const [first, second] = [await make("first"), await make("second")];
    const spare = { ...ownedBy(second), controller: false };
    await make("child", [], { ownerReferences: [ownedBy(first), spare] });
    await client.delete(ConfigMap, first.metadata);
    await expect.poll(async () => (await read("child")).metadata.ownerReferences).toEqual([spare]);
    await client.delete(ConfigMap, second.metadata);
    await expect.poll(left).toEqual([]);
  });

  test("a new object of the owner's name does not inherit its dependents", async () => {
    const owner = await make("owner");
    await client.delete(ConfigMap, owner.metadata);
    await make("owner");
    await make("child", [owner]);
    await expect.poll(left).toEqual(["owner"]);
  });

  test("an owner of a kind that Skerry does not know is never taken for gone", async () => {
    await make("a", [], { ownerReferences: [{ apiVersion: "example.org/v1", kind: "Thing", name: "x", uid: "1" }] });
    await collectorPassed();
    expect(await left()).toEqual(["a"]);
  });

  test("an owner without a namespace takes its dependents from any", async () => {
    const owner = await client.get(Namespace, { name: await newNamespace(client) });
    await make("a", [owner]);
    await collectorPassed();
    expect(await left()).toEqual(["a"]);
    await client.delete(Namespace, owner.metadata);
    await expect.poll(left).toEqual([]);
  });

  test("objects that own each other in a ring can be deleted in the foreground", async () => {
    const last = await make("c", [await make("b", [await make("a")])]);
    await edit("a", { ownerReferences: [ownedBy(last)] });
    await remove("a", "foreground");
    await expect.poll(left).toEqual([]);
  });
});

describe("namespaces", () => {
  const home = () => client.find(Namespace, { name: namespace });

  test("a deleted one is emptied, takes nothing new, says what it waits for, and then goes", async () => {
    await make("plain");
    await make("held", [], { finalizers: [HOLD] });
    await client.create(VirtualMachine, { metadata: { namespace, name: "vm" }, spec: { memory: "1Gi" } });
    const elsewhere = await make("plain", [], { namespace: await newNamespace(client) });
    await client.delete(Namespace, { name: namespace });
    await expect(make("late")).rejects.toMatchObject({
      code: 403,
      message: expect.stringContaining("being terminated"),
    });
    const waiting = { phase: "Terminating", conditions: [{ message: "waiting for finalizers on configmaps: 1" }] };
    await expect.poll(home).toMatchObject({ status: waiting });
    await edit("held", { finalizers: [] });
    await expect.poll(home).toBeUndefined();
    expect(await client.find(VirtualMachine, { namespace, name: "vm" })).toBeUndefined();
    expect(await client.find(ConfigMap, elsewhere.metadata)).toEqual(elsewhere);
  });

  test("creates that race with its deletion leave nothing behind", async () => {
    const creating = async () => {
      for (;;) await client.create(ConfigMap, { metadata: { namespace, generateName: "a-" } });
    };
    const refusals = Promise.all([1, 2, 3].map(() => creating().catch((error) => error.code)));
    await client.delete(Namespace, { name: namespace });
    for (const code of await refusals) expect([403, 404]).toContain(code);
    await expect.poll(home).toBeUndefined();
    expect(await left()).toEqual([]);
  });

  test("one cannot be forced away from under what it holds", async () => {
    await make("held", [], { finalizers: [HOLD] });
    await client.delete(Namespace, { name: namespace });
    const forcing = client.patch(Namespace, { name: namespace }, { metadata: { finalizers: null } });
    await expect(forcing).rejects.toThrow("it still holds configmaps");
  });

  test("nothing is created in one that does not exist", async () => {
    await expect(make("a", [], { namespace: "nowhere" })).rejects.toThrow('namespaces "nowhere" not found');
  });

  test.each(["default", "skerry-system"])("%s cannot be deleted", async (name) => {
    await expect(client.delete(Namespace, { name })).rejects.toMatchObject({ code: 403 });
  });
});

test.each(["Background", "Foreground"] as const)("the Cluster refuses a deletion in the %s", async (policy) => {
  const deletion = client.delete(Cluster, { name: CLUSTER_NAME }, { propagationPolicy: policy });
  await expect(deletion).rejects.toMatchObject({ code: 403, message: expect.stringContaining("kubectl edit") });
  expect(isDeleting(await client.get(Cluster, { name: CLUSTER_NAME }))).toBe(false);
});
