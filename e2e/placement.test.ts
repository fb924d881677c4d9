// Placement as users meet it, on a control plane for whose agents the test stands in. A VM without disks can fail over.
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { findCondition, isCurrent, isReady, type Reconciled, verdictOf } from "../resources/definition/conditions.ts";
import type { Manifest } from "../resources/definition/kind.ts";
import { isFinished, Migration } from "../resources/migration.ts";
import { Node } from "../resources/node.ts";
import { PLACEMENT_DEFAULTS, PROTECTED } from "../resources/placement.ts";
import { RESTART, RESTART_REQUIRED, VirtualMachine } from "../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { Volume } from "../resources/volume.ts";
import { waitFor } from "../runtime/wait.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { StandIns } from "./support/stand-ins.ts";

type Spec = NonNullable<Manifest<VirtualMachine>["spec"]>;

let plane: ControlPlane;
let nodes: StandIns;

beforeAll(async () => {
  plane = await startControlPlane();
  nodes = new StandIns(plane.client);
});
afterEach(async () => {
  await configure(PLACEMENT_DEFAULTS);
  await nodes.clear();
});
afterAll(async () => {
  await nodes?.stop();
  await plane?.stop();
});

const THREE = { n1: {}, n2: {}, n3: {} };
const UNPROTECTED = { availability: { restartOnNodeFailure: false } };
const APART = { antiAffinity: [{ matchLabels: { app: "db" } }] };
const DB = { app: "db" };

const at = (name: string) => ({ name, namespace: "default" });
const edit = (name: string, spec: Spec) => plane.client.patch(VirtualMachine, at(name), { spec });
const until = (name: string, done: (vm: VirtualMachine) => boolean) =>
  waitFor(plane.client, VirtualMachine, at(name), done);
const hasNode = (vm: VirtualMachine) => vm.status.nodeName !== undefined;
const isRefused = (vm: VirtualMachine) => verdictOf(vm).reason === "NoNodeFits";
const messageOf = (object: Reconciled) => verdictOf(object).message;
const nodeOf = async (name: string) => (await until(name, hasNode)).status.nodeName;
const skerry = (command: string, input?: string) => plane.kubectl(["skerry", ...command.split(" ")], { input });
const json = async (command: string, input?: string) =>
  JSON.parse(await plane.kubectlOk(["skerry", ...command.split(" "), "-o", "json"], { input }));

/** Resolves once the controllers know of it. */
async function configure(placement: NonNullable<Manifest<Cluster>["spec"]>["placement"]): Promise<void> {
  const { metadata } = await plane.client.patch(Cluster, { name: CLUSTER_NAME }, { spec: { placement } });
  await waitFor(plane.client, Cluster, metadata, isCurrent);
}

/** Resolves once it runs or has been refused. */
async function create(name: string, spec: Spec, labels?: Record<string, string>): Promise<VirtualMachine> {
  await plane.client.create(VirtualMachine, {
    metadata: { name, labels },
    spec: { memory: "1Gi", interfaces: [], ...spec },
  });
  return until(name, (vm) => isRefused(vm) || (spec.disks ? hasNode(vm) : isReady(vm)));
}

const move = (virtualMachine: string, terms: Manifest<Migration>["spec"] = {}) =>
  plane.client.create(Migration, { metadata: { generateName: "move-" }, spec: { virtualMachine, ...terms } });
const decided = ({ metadata }: Migration) =>
  waitFor(plane.client, Migration, metadata, (now) => !!now.status.targetNode || verdictOf(now).state === "Stalled");

const protection = async (name: string, reason: string) =>
  findCondition(await until(name, (vm) => findCondition(vm, PROTECTED)?.reason === reason), PROTECTED);

async function clusterProtection(reason: string) {
  const says = (cluster: Cluster) => findCondition(cluster, PROTECTED)?.reason === reason;
  return findCondition(await waitFor(plane.client, Cluster, { name: CLUSTER_NAME }, says), PROTECTED);
}

async function vmsByNode(): Promise<Record<string, number>> {
  const counts: Record<string, number> = {};
  for (const { spec } of (await plane.client.list(VirtualMachineInstance)).items) {
    counts[spec.nodeName] = (counts[spec.nodeName] ?? 0) + 1;
  }
  return counts;
}

describe("booking", () => {
  test("a burst gets only what there is, with overhead, also across a change of leader; the rest say why they wait", async () => {
    await nodes.add(THREE);
    const names = Array.from({ length: 16 }, (_, index) => `ci-${index}`);
    // Four would fill a node but for the overhead.
    const spec = { memory: "2Gi", interfaces: [], ...UNPROTECTED };
    await Promise.all(names.map((name) => plane.client.create(VirtualMachine, { metadata: { name }, spec })));
    await plane.kill("apiserver");
    const vms = await Promise.all(names.map((name) => until(name, (vm) => hasNode(vm) || isRefused(vm))));
    const late = await create("late", spec);

    expect(await vmsByNode()).toEqual({ n1: 3, n2: 3, n3: 3 });
    expect(vms.filter(isRefused).map(({ status }) => status.phase)).toEqual(Array(7).fill("Pending"));
    for (const node of Object.keys(THREE)) expect(messageOf(late)).toContain(node);
    expect(messageOf(late)).toMatch(/1736Mi of memory free.*needs 2152Mi/);
  });

  test("a VM that waits starts by itself when room appears, the highest priority first", async () => {
    await nodes.add({ n1: {} });
    const big = (priority: number) => ({ memory: "5Gi", availability: { priority, restartOnNodeFailure: false } });
    await create("holder", big(0));
    for (const [name, priority] of [
      ["low", 0],
      ["high", 9],
      ["middle", 5],
    ] as const) {
      expect(isRefused(await create(name, big(priority)))).toBe(true);
    }
    await edit("holder", { state: "Disabled" });
    expect(await nodeOf("high")).toBe("n1");
    await nodes.add({ n2: {} });
    expect(await nodeOf("middle")).toBe("n2");
    expect(await vmsByNode()).toEqual({ n1: 1, n2: 1 });
  });

  test("growth is checked like a new VM, and its room is booked before the guest is stopped", async () => {
    await nodes.add({ n1: {} });
    const { status } = await create("web", {});
    const annotations = { [RESTART]: status.instance ?? "" };
    await plane.client.patch(VirtualMachine, at("web"), { metadata: { annotations }, spec: { memory: "9Gi" } });
    const blocked = await until("web", (vm) => verdictOf(vm).reason === "RestartBlocked");
    expect(blocked.status.phase).toBe("Running");
    expect(findCondition(blocked, RESTART_REQUIRED)?.message).toContain("no node fits");

    nodes.holding = true;
    await edit("web", { memory: "6Gi" });
    await until("web", (vm) => vm.status.phase === "Stopping");
    expect(isRefused(await create("rival", { memory: "4Gi" }))).toBe(true);
    nodes.holding = false;
    expect((await until("web", isReady)).status.run).toBe(2);
  });

  test("Volumes are spread by the space that is booked, and neither made nor grown past it", async () => {
    await nodes.add({ n1: { space: "10Gi" }, n2: { space: "10Gi" } });
    await configure({ storageOvercommit: 1 });
    const volume = (name: string, done: (one: Volume) => boolean) => waitFor(plane.client, Volume, at(name), done);
    const placed = [];
    for (const name of ["a", "b", "c"]) {
      await plane.client.create(Volume, { metadata: { name }, spec: { size: "6Gi" } });
      placed.push(await volume(name, (one) => !!one.status.nodeName || verdictOf(one).reason === "NoSpace"));
    }
    expect(placed.map(({ status }) => status.nodeName)).toEqual(["n1", "n2", undefined]);
    await plane.client.patch(Volume, at("a"), { spec: { size: "11Gi" } });
    const vm = await create("web", { disks: [{ name: "root", size: "5Gi" }] });
    expect(messageOf(vm)).toMatch(/4Gi free in Pool default.*needs 5Gi/);
    expect((await plane.client.get(Volume, at("a"))).status.bookedSize).toBe("6Gi");

    await configure({ storageOvercommit: 3 });
    await volume("a", ({ status }) => status.bookedSize === "11Gi");
    await volume("c", ({ status }) => !!status.nodeName);
    expect((await protection("web", "LocalDisks"))?.status).toBe("False");
    await until("web", hasNode);
  });
});

describe("rules", () => {
  test("strategies, CPU features, and required and preferred rules over a label pick the node", async () => {
    const [a, b] = [{ rack: "a" }, { rack: "b" }];
    await nodes.add({ n1: { labels: a }, n2: { labels: a }, n3: { labels: b, memory: "4Gi", cpuFeatures: ["avx2"] } });
    await configure({ strategy: "Pack", redundancy: { mode: "Ignore" } });
    const place = async (name: string, placement: Spec["placement"], labels?: Record<string, string>) => {
      const vm = await create(name, { memory: "256Mi", placement }, labels);
      return vm.status.nodeName ?? messageOf(vm);
    };
    const rule = { matchLabels: DB, topologyKey: "rack" };
    expect(await place("packed", {})).toBe("n3");
    expect(await place("db", { strategy: "MostFreeMemory" }, DB)).toBe("n1");
    expect(await place("near", { affinity: [rule], strategy: "MostFreeMemory" })).toBe("n2");
    expect(await place("far", { antiAffinity: [rule], strategy: "MostFreeMemory" })).toBe("n3");
    expect(await place("wish", { affinity: [{ matchLabels: DB, preferred: true }] })).toBe("n1");
    expect(await place("yields", { cpuFeatures: ["avx2"], affinity: [{ ...rule, preferred: true }] })).toBe("n3");
    expect(await place("torn", { cpuFeatures: ["avx2"], affinity: [rule] })).toMatch(
      /CPU feature avx2.*same rack as default\/db/,
    );
  });

  test("VMs that must stay apart do so when they are made, moved or drained at once, and for a named target", async () => {
    await nodes.add(THREE);
    const spec = { ...UNPROTECTED, placement: APART };
    const made = await Promise.all(["a", "b", "c", "d"].map((name) => create(name, spec, DB)));
    expect(made.map(({ status }) => status.nodeName).sort()).toEqual(["n1", "n2", "n3", undefined]);
    const on = (node?: string) => made.find(({ status }) => status.nodeName === node)?.metadata.name ?? "";
    const [first, second] = [on("n1"), on("n2")];
    for (const name of [on(undefined), on("n3")]) {
      await edit(name, { state: "Disabled" });
      await until(name, (vm) => verdictOf(vm).reason === "Disabled");
    }

    const named = await skerry(`migrate ${first} --to n2`);
    expect(named).toMatchObject({ code: 1, stderr: expect.stringContaining("anti-affinity") });

    nodes.holding = true;
    const moves = await Promise.all((await Promise.all([move(first), move(second)])).map(decided));
    expect(moves.map(({ status }) => status.targetNode).sort()).toEqual(["n3", undefined]);
    // The target of a move in flight is taken, and so is its source.
    expect(isRefused(await create("e", spec, DB))).toBe(true);
    await edit("e", { state: "Disabled" });
    for (const { metadata } of moves) await plane.client.patch(Migration, metadata, { spec: { cancel: true } });
    await expect.poll(vmsByNode).toEqual({ n1: 1, n2: 1 });

    for (const name of ["n1", "n2"]) await plane.client.patch(Node, { name }, { spec: { unschedulable: true } });
    const drains = await Promise.all([move(first, { draining: "n1" }), move(second, { draining: "n2" })]);
    const outcomes = await Promise.all(drains.map(decided));
    expect(outcomes.map(({ status }) => status.targetNode).sort()).toEqual(["n3", undefined]);
    expect(outcomes.map(messageOf).join()).toContain("anti-affinity");
  });
});

describe("N+1", () => {
  test("a VM waits where the sums would allow it and no packing does; Warn lets it in, and all say so", async () => {
    await nodes.add(THREE);
    const first = await create("a", { memory: "5Gi" });
    await create("b", { memory: "5Gi" });
    expect((await protection("a", "RoomKept"))?.status).toBe("True");
    expect((await clusterProtection("RoomKept"))?.status).toBe("True");
    // 15Gi of VMs on the 16Gi of any two nodes.
    expect(messageOf(await create("c", { memory: "4Gi" }))).toContain("N+1");
    const untouched = await plane.client.get(VirtualMachine, at("a"));
    expect(untouched.metadata.resourceVersion).toBe(first.metadata.resourceVersion);

    await configure({ redundancy: { mode: "Warn" } });
    await until("c", isReady);
    expect((await protection("a", "NoRoom"))?.status).toBe("False");
    expect((await clusterProtection("NoRoom"))?.message).toContain(
      "the loss of node n1 would leave no room for default/a",
    );
    await nodes.add({ n4: {} });
    await protection("a", "RoomKept");

    await configure({ redundancy: { loss: "TwoNodes" } });
    expect((await clusterProtection("NoRoom"))?.message).toContain("nodes n1 and n2");
    await configure({ redundancy: { loss: "Rack" } });
    await clusterProtection("RoomKept");
    for (const name of ["n1", "n4"]) await plane.client.patch(Node, { name }, { metadata: { labels: { rack: "r1" } } });
    expect((await clusterProtection("NoRoom"))?.message).toContain("rack=r1");
    await configure({ redundancy: { mode: "Ignore" } });
    await protection("a", "NotChecked");
  });

  test("a drain that breaks it warns and goes on, the VMs can still restart, and they come home", async () => {
    await nodes.add(THREE);
    await create("a", { memory: "5Gi" });
    const { status } = await create("b", { memory: "5Gi" });
    const drain = await skerry("drain n1");
    expect(drain).toMatchObject({ code: 0, stdout: expect.stringContaining("node/n1 drained") });
    expect(drain.stderr).toContain("warning: without n1, N+1 does not hold");
    expect(await vmsByNode()).toEqual({ n2: 1, n3: 1 });
    await clusterProtection("NoRoom");

    await plane.client.patch(VirtualMachine, at("b"), {
      metadata: { annotations: { [RESTART]: status.instance ?? "" } },
    });
    await until("b", (vm) => vm.status.run === 2 && isReady(vm));
    expect((await skerry("ready n1")).code).toBe(0);
    expect(await nodeOf("a")).toBe("n1");
    await clusterProtection("RoomKept");
  });

  test("a VM that has no other node to go to starts, and says that it is not protected", async () => {
    await nodes.add({ n1: {} });
    expect(isReady(await create("web", { memory: "6Gi" }))).toBe(true);
    expect((await protection("web", "NoOtherNode"))?.status).toBe("False");
  });
});

describe("questions", () => {
  const manifest = (name: string, memory: string) =>
    `apiVersion: skerry.dev/v1\nkind: VirtualMachine\nmetadata: {name: ${name}}\nspec:\n  interfaces: []\n  memory: ${memory}\n`;

  test("whatif tells what a loss or a file would bring, and changes nothing", async () => {
    await nodes.add(THREE);
    await create("a", { memory: "5Gi" });
    await create("b", { memory: "5Gi" });
    await create("local", { disks: [{ name: "root", size: "1Gi" }], placement: { nodes: ["n2"] } });
    const file = join(plane.dir, "vms.yaml");
    await writeFile(file, `\uFEFF---\n---\n${manifest("c", "4Gi")}`.replaceAll("\n", "\r\n"), "utf16le");
    const server =
      "apiVersion: skerry.dev/v1\nkind: Node\nmetadata: {name: n4}\nstatus: {capacity: {cpus: 4, memory: 9Gi}}";

    expect(await json("whatif --lose n1")).toEqual({
      fits: true,
      moves: [{ namespace: "default", name: "a", from: "n1", to: "n3" }],
      unplaced: [],
    });
    const both = await json("whatif --lose n1 --lose n2");
    expect(both).toMatchObject({ fits: false, moves: [{ to: "n3" }] });
    expect(both.unplaced).toMatchObject([{ reason: "NoNodeFits" }, { name: "local", reason: "LocalDisks" }]);
    expect(await json(`whatif -f ${file}`)).toMatchObject({
      fits: false,
      unplaced: [
        { name: "c", message: expect.stringContaining("N+1"), nodes: { n1: expect.stringContaining("memory") } },
      ],
    });
    expect((await skerry(`whatif -f ${file} -f -`, server)).stdout).toMatch(
      /^It fits\.\n[\s\S]*default\/c +<new> +n[34]/,
    );
    expect(await skerry("whatif -f -", manifest("c", "4gb"))).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/standard input:6: VirtualMachine c: spec.memory: .*4Gi/),
    });
    expect((await skerry("whatif --lose n9")).stderr).toContain('there is no node "n9"');
    expect(await vmsByNode()).toEqual({ n1: 1, n2: 2 });
  });

  test("capacity counts as many more as are then placed, and says what runs out", async () => {
    await nodes.add(THREE);
    expect(await json("capacity -f -", manifest("shape", "3Gi"))).toMatchObject({ count: 4, limit: "N+1" });
    expect((await skerry("capacity --memory 1Gi --disk 150Gi")).stdout).toContain(
      "3 more fit. Pool space runs out first",
    );
    const made = await Promise.all(["a", "b", "c", "d", "e"].map((name) => create(name, { memory: "3Gi" })));
    expect(made.filter(hasNode)).toHaveLength(4);
    expect((await skerry("capacity")).stdout).toMatch(/\nn1 +2 +2\/32 +6356Mi\/8Gi/);
  });

  test("rebalance shows its plan, carries it out on request, and by itself where the Cluster asks", async () => {
    await nodes.add({ n1: {} });
    for (const name of ["a", "b", "c", "d", "e", "f"]) await create(name, UNPROTECTED);
    await nodes.add({ n2: {} });
    expect((await json("rebalance")).moves).toMatchObject(Array(3).fill({ from: "n1", to: "n2" }));
    expect(await vmsByNode()).toEqual({ n1: 6 });
    expect((await skerry("rebalance --apply --max-moves 1")).stdout).toContain("rebalanced");
    expect(await vmsByNode()).toEqual({ n1: 5, n2: 1 });

    await configure({ rebalance: "Continuous" });
    const moves = async () => (await plane.client.list(Migration)).items;
    await expect.poll(async () => (await moves()).filter(isFinished)).toHaveLength(3);
    expect(await vmsByNode()).toEqual({ n1: 3, n2: 3 });
    expect((await skerry("rebalance")).stdout).toBe("no move would help\n");
    for (const { status } of (await plane.client.list(VirtualMachine)).items)
      expect(status.homeNode).toBe(status.nodeName);
  });
});
