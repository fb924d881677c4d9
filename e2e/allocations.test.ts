// manifests/two-racks.yaml with stock kubectl. The tests run in order.
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { report } from "../placement/allocation/report.ts";
import { footprint } from "../placement/model.ts";
import { Allocation, sharesOf } from "../resources/allocation.ts";
import { AllocationType } from "../resources/allocation-type.ts";
import { Namespace } from "../resources/core/namespace.ts";
import { isCurrent, type Reconciled, verdictOf } from "../resources/definition/conditions.ts";
import { Provider } from "../resources/provider.ts";
import { Gi } from "../resources/values/size.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { Volume } from "../resources/volume.ts";
import type { MergePatch } from "../runtime/client.ts";
import { packageRoot } from "../runtime/installation.ts";
import { readLedger } from "../runtime/ledger.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { StandIns } from "./support/stand-ins.ts";
import { grant } from "./support/tenants.ts";

type Spec = Partial<Allocation["spec"]>;

const SMALL = { cpu: 1, memory: "1Gi", disk: "10Gi", io: "10 IOPS" };
const DISPLAY_NAME = '=HYPERLINK("x"), shop';

let plane: ControlPlane;
/** A time at which only the Allocation shop held anything. */
let earlier: number;

const manifest = (name: string, spec: Spec) => ({
  metadata: { name },
  spec: { type: "server", ...spec, amounts: { ...SMALL, ...spec.amounts } },
});
const ask = (name: string, spec: Spec = {}) => plane.client.create(Allocation, manifest(name, spec));
const edit = (name: string, spec: MergePatch<Spec>) => plane.client.patch(Allocation, { name }, { spec });
const editProvider = (name: string, spec: MergePatch<Provider["spec"]>) =>
  plane.client.patch(Provider, { name }, { spec });
const remove = (...names: string[]) => Promise.all(names.map((name) => plane.client.delete(Allocation, { name })));

/** The object, once Skerry has acted on its spec and come to this reason. */
async function settled<T extends Reconciled>(read: () => Promise<T>, reason: string): Promise<T> {
  await expect
    .poll(() => read().then((one) => isCurrent(one) && verdictOf(one)), { interval: 50 })
    .toMatchObject({ reason });
  return read();
}
const when = (name: string, reason: string, namespace?: string) =>
  settled(() => plane.client.get(Allocation, { name, namespace }), reason);
const whenProvider = (name: string, reason: string) => settled(() => plane.client.get(Provider, { name }), reason);

const providersOf = ({ status }: Allocation) => status.instances?.map(({ parts }) => parts.map((one) => one.provider));
const addressesOf = (one: Allocation) => sharesOf(one).flatMap(({ names }) => names?.address ?? []);

async function usedAt(time: number, resource: string): Promise<number | undefined> {
  const rows = report(await readLedger(plane.client, time), { by: "location" });
  return rows.find((row) => row.group.location === "oslo" && row.resource === resource)?.used;
}

beforeAll(async () => {
  plane = await startControlPlane();
  await plane.kubectlOk(["apply", "-f", join(packageRoot, "manifests/two-racks.yaml")]);
});
afterAll(() => plane.stop());

test("servers get a host, a filer in its rack and addresses, and the tree shows what is used", async () => {
  await whenProvider("filer-b", "Ready");
  await plane.apply(`
apiVersion: skerry.dev/v1
kind: Allocation
metadata: {name: shop}
spec:
  type: server
  displayName: ${JSON.stringify(DISPLAY_NAME)}
  instances: 2
  amounts: {cpu: 4, memory: 16Gi, disk: 200Gi, io: 2000 IOPS}
  attributes: {filer: {media: ssd}}`);
  await plane.kubectlOk(["wait", "allocation/shop", "--for", "condition=Ready", "--timeout", "2m"]);
  const shop = await when("shop", "Held");
  expect(shop.status.instances?.[0]?.parts).toEqual([
    { from: "host", provider: "host-a1", amounts: { memory: "16Gi", cpu: 4 } },
    { from: "filer", provider: "filer-a", amounts: { disk: "200Gi", io: "2000 IOPS" } },
    { from: "subnet", provider: "oslo-addresses", names: { address: ["10.40.0.10"], hostname: ["ask"] } },
  ]);
  expect(providersOf(shop)?.[1]).toEqual(["host-a2", "filer-a", "oslo-addresses"]);

  await plane.kubectlOk(["patch", "allocation", "shop", "--type", "merge", "-p", '{"spec": {"state": "Committed"}}']);
  expect((await when("shop", "Committed")).status.expiresAt).toBeUndefined();
  await expect
    .poll(() => plane.kubectlOk(["get", "providers"]))
    .toMatch(/rack-a +Ready +rack +oslo +cpu 8\/64, disk 400Gi\/2Ti, io 4000\/20000 IOPS, memory 32Gi\/128Gi/);
  await expect.poll(() => usedAt(Date.now(), "cpu")).toBe(8);
  earlier = Date.now();
});

test("a resize keeps providers and names, and one that is refused keeps all that there was", async () => {
  const before = await when("shop", "Committed");
  await edit("shop", { amounts: { memory: "32Gi" }, instances: 3 });
  const grown = await when("shop", "Committed");
  expect(providersOf(grown)?.slice(0, 2)).toEqual(providersOf(before));
  expect(addressesOf(grown)).toEqual([...addressesOf(before), "10.40.0.12"]);

  await edit("shop", { amounts: { memory: "48Gi" } });
  const refused = await when("shop", "ResizeRefused");
  expect(refused.status).toMatchObject({ phase: "Committed", instances: grown.status.instances });
  expect(verdictOf(refused).message).toContain("host-a1 has 16Gi of memory free, and this needs 48Gi");

  await edit("shop", { amounts: { memory: "16Gi" }, instances: 2 });
  expect((await when("shop", "Committed")).status.instances).toEqual(before.status.instances);
});

test("instances are placed all or none, and by themselves once another Allocation is released", async () => {
  const big = { location: "rack-b", amounts: { memory: "90Gi" } };
  await ask("first", { ...big, candidates: 3 });
  const first = await when("first", "Held");
  expect(first.status.candidates).toEqual([{ providers: ["host-b2", "filer-b", "oslo-addresses"] }]);
  await ask("pair", { ...big, instances: 2 });
  const waiting = await when("pair", "NoRoom");
  expect([waiting.status.phase, waiting.status.instances]).toEqual(["Pending", undefined]);
  expect(verdictOf(waiting).message).toContain("only 1 of 2 instances fit");

  await edit("first", { state: "Released" });
  expect(providersOf(await when("pair", "Held"))).toHaveLength(2);
  await expect(edit("first", { state: "Committed" })).rejects.toThrow("it has been released");
  await remove("first", "pair");
});

test("through a burst and a new leader, nothing is given twice and a hold expires", async () => {
  await ask("brief", { holdFor: "1s" });
  await expect.poll(async () => (await plane.client.get(Allocation, { name: "brief" })).status.placedAt).toBeDefined();
  const names = Array.from({ length: 12 }, (_, index) => `burst-${index}`);
  await Promise.all(names.map((name) => ask(name)));
  await plane.kill("apiserver");

  const all = async () => (await plane.client.list(Allocation)).items;
  // There are ten host names, of which shop has two.
  const reasons = async () => (await all()).map((one) => verdictOf(one).reason).sort();
  await expect.poll(reasons).toEqual(["Committed", "Expired", ...Array(8).fill("Held"), ...Array(4).fill("NoRoom")]);
  const given = (await all()).flatMap(sharesOf).flatMap((share) => Object.values(share.names ?? {}).flat());
  expect([given.length, new Set(given).size]).toEqual([20, 20]);
  await expect(edit("brief", { state: "Committed" })).rejects.toThrow("its hold has expired");
  await expect.poll(() => usedAt(Date.now(), "cpu")).toBe(16);
  await remove("brief", ...names);
});

test("the ledger gives a time before that leader as a table, JSON and CSV", async () => {
  const capacity = (...args: string[]) =>
    plane.kubectlOk(["skerry", "capacity", "--at", new Date(earlier).toISOString(), ...args]);
  const [table, json, csv, tooOld] = await Promise.all([
    capacity("--location", "rack-a"),
    capacity("--by", "type", "-o", "json"),
    capacity("--by", "allocation", "-o", "csv"),
    plane.kubectl(["skerry", "capacity", "--at", "7d"]),
  ]);
  expect(table).toMatch(/^host-a1 +host +rack-a +memory +16Gi +64Gi$/m);
  expect(table).not.toContain("rack-b");
  expect(JSON.parse(json).rows).toContainEqual({ type: "server", resource: "cpu", unit: "", used: 8, capacity: 160 });
  expect(csv).toContain(`"default","shop","'=HYPERLINK(""x""), shop","server","io","IOPS",4000,23000`);
  expect(tooOld.stderr).toContain("the ledger goes back to");
});

test("a tenant allocates within its quota, and cannot name providers, force, or write what it holds", async () => {
  const namespace = "team";
  await plane.client.create(Namespace, { metadata: { name: namespace } });
  const [{ client }] = await Promise.all([
    grant(plane, "tess", "-n", namespace, "--role", "admin"),
    plane.kubectlOk(["create", "quota", "limits", "-n", namespace, "--hard=cpu=100"]),
  ]);
  const own = (name: string, spec: Spec) => ({ ...manifest(name, spec), metadata: { name, namespace } });
  await expect(client.create(Allocation, own("a", { force: true }))).rejects.toThrow("only an administrator");
  await expect(client.create(Allocation, own("a", { providers: ["host-a1"] }))).rejects.toThrow("only an admin");
  await expect(client.create(Allocation, own("a", { amounts: { cpu: 101 } }))).rejects.toThrow("exceeded quota");

  await editProvider("rack-b", { namespaceSelector: { matchLabels: { team: "other" } } });
  await whenProvider("rack-b", "Ready");
  await client.create(Allocation, own("a", {}));
  const placed = await when("a", "Held", namespace);
  expect(providersOf(placed)?.[0]?.[1]).toBe("filer-a");
  await expect(client.updateStatus(Allocation, placed)).rejects.toMatchObject({ code: 403 });
  expect((await client.list(Provider)).items).toEqual([]);
  await expect(readLedger(client, Date.now())).rejects.toMatchObject({ code: 403 });

  const forced = { namespace, name: "forced" };
  await plane.client.create(Allocation, own("forced", { force: true, providers: ["host-a2"], amounts: { cpu: 40 } }));
  expect(verdictOf(await whenProvider("host-a2", "Overbooked")).message).toContain("of cpu is booked, and there is 32");
  await expect(client.patch(Allocation, forced, { spec: { instances: 2 } })).rejects.toThrow("only an administrator");
  await client.patch(Allocation, forced, { spec: { state: "Released" } });
  await when("forced", "Released", namespace);
  await client.delete(Allocation, placed.metadata);
});

test("mistakes in the tree and in a request are refused or reported, with the way out", async () => {
  await expect(editProvider("oslo", { parent: "host-a1" })).rejects.toThrow("oslo in host-a1 in rack-a in oslo");
  await expect(editProvider("filer-b", { offers: { io: "5 MB/s" } })).rejects.toThrow("io is counted in IOPS");
  await expect(editProvider("host-a1", { offers: { memory: "8Gi" } })).rejects.toThrow("and 16Gi is in use");
  await expect(editProvider("oslo", { overcommit: { cpu: 0.1 } })).rejects.toThrow("host-a1 would have 1 of cpu");
  await expect(editProvider("oslo-addresses", { names: { address: ["10.40.0.11-10.40.0.99"] } })).rejects.toThrow(
    "the address 10.40.0.10 of oslo-addresses is in use",
  );
  await plane.client.create(Provider, { metadata: { name: "host-c1" }, spec: { type: "host", parent: "rack-c" } });
  await whenProvider("host-c1", "ParentMissing");
  await plane.client.create(Provider, { metadata: { name: "rack-c" }, spec: { type: "rack" } });
  await whenProvider("host-c1", "Ready");

  await ask("typo", { amounts: { ram: "1Gi" } });
  await when("typo", "UnknownResource");
  await edit("typo", { amounts: { ram: null, memory: 4 } });
  await when("typo", "WrongUnit");
});

test("a provider that is deleted while in use takes nothing new, and goes once it is free", async () => {
  await plane.client.delete(Provider, { name: "rack-a" });
  await whenProvider("rack-a", "Deleting");
  await ask("late", { location: "rack-a" });
  expect(verdictOf(await when("late", "NoRoom")).message).toContain("host-a1 is in rack-a, which is being deleted");
  await remove("shop");
  await expect.poll(() => plane.client.find(Provider, { name: "rack-a" })).toBeUndefined();
});

describe("on Nodes and Pools", () => {
  let nodes: StandIns;

  const take = (name: string, type: string, amounts: Spec["amounts"], spec?: Spec) =>
    plane.client.create(Allocation, { metadata: { name }, spec: { type, amounts, ...spec } });
  const start = (name: string, memory: string, placement?: VirtualMachine["spec"]["placement"]) =>
    plane.client.create(VirtualMachine, { metadata: { name }, spec: { memory, interfaces: [], placement } });
  const whenVm = (name: string, reason: string) => settled(() => plane.client.get(VirtualMachine, { name }), reason);
  const statusOf = async (name: string) => (await plane.client.get(Provider, { name })).status;

  beforeAll(async () => {
    nodes = new StandIns(plane.client);
    const types = { slice: { from: "node", resources: ["memory"] }, space: { from: "pool", resources: ["storage"] } };
    for (const [name, part] of Object.entries(types)) {
      await plane.client.create(AllocationType, { metadata: { name }, spec: { parts: [part] } });
    }
  });
  afterAll(() => nodes.stop());

  test("they appear as providers, and a node can be put in a rack, whose ratio and closing hold for VMs", async () => {
    await nodes.add({ n1: { cpus: 4, memory: "8Gi" }, n2: { cpus: 4, memory: "8Gi" } });
    await expect.poll(() => statusOf("node.n1")).toMatchObject({ capacity: { cpu: 32, memory: "8Gi" } });
    await expect.poll(() => statusOf("pool.default.n2")).toMatchObject({ capacity: { storage: "200Gi" } });
    await editProvider("node.n1", { parent: "rack-c" });
    await editProvider("rack-c", { overcommit: { cpu: 3 }, closed: true });
    await expect.poll(() => statusOf("rack-c")).toMatchObject({ capacity: { cpu: 12, memory: "8Gi" } });

    await start("shut-out", "1Gi", { nodes: ["n1"] });
    expect(verdictOf(await whenVm("shut-out", "NoNodeFits")).message).toContain("while Provider rack-c is closed");
    await editProvider("rack-c", { closed: null });
    await whenVm("shut-out", "Running");
    await plane.client.delete(VirtualMachine, { name: "shut-out" });
    await expect.poll(() => plane.client.find(VirtualMachine, { name: "shut-out" })).toBeUndefined();
  });

  test("neither an Allocation nor a VM takes the other's room, or that which N+1 keeps", async () => {
    await take("most", "slice", { memory: "6Gi" }, { instances: 2 });
    await when("most", "Held");
    await start("web", "4Gi");
    expect(verdictOf(await whenVm("web", "NoNodeFits")).message).toContain("2Gi");
    await edit("most", { instances: 1 });
    await expect.poll(async () => verdictOf(await whenVm("web", "NoNodeFits")).message).toContain("N+1");
    await edit("most", { state: "Released" });
    await whenVm("web", "Running");

    await take("more", "slice", { memory: "6Gi" });
    expect(verdictOf(await when("more", "NoRoom")).message).toMatch(/N\+1/);
    await edit("more", { amounts: { memory: "3Gi" } });
    await when("more", "Held");
  });

  test("a Volume waits for the space that an Allocation holds, and for a closed pool", async () => {
    const whenVolume = (reason: string) => settled(() => plane.client.get(Volume, { name: "data" }), reason);
    await take("bulk", "space", { storage: "150Gi" }, { instances: 2 });
    await when("bulk", "Held");
    await plane.client.create(Volume, { metadata: { name: "data" }, spec: { size: "100Gi" } });
    await whenVolume("NoSpace");
    await editProvider("pool.default.n1", { closed: true });
    await whenProvider("pool.default.n1", "Closed");
    await remove("bulk");
    await expect.poll(async () => (await plane.client.get(Volume, { name: "data" })).status.nodeName).toBe("n2");
  });

  test("the ledger counts VMs and Volumes beside Allocations", async () => {
    const used = async () =>
      report(await readLedger(plane.client, Date.now()), { by: "type" }).map((row) => [row.group.type, row.used]);
    await expect.poll(used).toEqual([
      ["VirtualMachine", 1],
      ["VirtualMachine", footprint({ cpus: 1, memory: "4Gi" }).memory],
      ["Volume", 100 * Gi],
      ["slice", 3 * Gi],
    ]);
  });

  test("whatif says which Allocations of a file would not fit, and books none", async () => {
    const input = ["fits", "surplus"]
      .map((name) => ({ apiVersion: "skerry.dev/v1", kind: "Allocation", metadata: { name } }))
      .map((one) => `---\n${JSON.stringify({ ...one, spec: { type: "space", amounts: { storage: "80Gi" } } })}\n`);
    const answer = await plane.kubectlOk(["skerry", "whatif", "-f", "-", "-o", "json"], { input: input.join("") });
    expect(JSON.parse(answer)).toMatchObject({ fits: false, unplaced: [{ name: "surplus", reason: "NoRoom" }] });
    expect(await plane.client.find(Allocation, { name: "fits" })).toBeUndefined();
  });

  test("a deleted Node's provider goes unless it was put in a rack, and what drew on it says so", async () => {
    await take("pinned", "slice", { memory: "1Mi" }, { providers: ["node.n1"] });
    await when("pinned", "Held");
    await remove("more");
    await nodes.clear();
    await when("pinned", "ProviderLost");
    await whenProvider("node.n1", "NothingBehind");
    const left = async () => (await plane.client.list(Provider)).items.map(({ metadata }) => metadata.name);
    await expect
      .poll(async () => (await left()).filter((name) => name.includes(".")))
      .toEqual(["node.n1", "pool.default.n1"]);
  });
});
