import fc from "fast-check";
import { expect, test } from "vitest";
import { Books } from "../placement/books.ts";
import { footprint } from "../placement/model.ts";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { isVerdict, type Verdict, waiting } from "../resources/definition/conditions.ts";
import type { Kind, Manifest } from "../resources/definition/kind.ts";
import type { Resource } from "../resources/definition/metadata.ts";
import { kinds } from "../resources/index.ts";
import { Node } from "../resources/node.ts";
import { Pool } from "../resources/pool.ts";
import { Gi } from "../resources/values/size.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import type { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { Volume } from "../resources/volume.ts";
import { sample, uidOf } from "../runtime/fixed-view.ts";
import { booksOf } from "./books.ts";
import { planRun } from "./virtual-machine/next-run.ts";
import { protectionOf } from "./virtual-machine/protection.ts";
import { clusterWith, sampleRun, sampleVm } from "./virtual-machine/samples.ts";

const report = (name: string, capacity?: string) => ({ name, uid: uidOf(name), generation: 1, capacity });

const node = (name: string, { spec, status }: Partial<Manifest<Node>> = {}) =>
  sample(Node, {
    metadata: { name },
    spec,
    status: {
      allocatable: { cpus: 4, memory: "4Gi" },
      pools: [report("default", "10Gi"), report("fast")],
      networks: [report("default")],
      ...status,
    },
  });

const fast = sample(Pool, { metadata: { name: "fast" }, spec: { type: "Ceph" }, status: { capacity: "10Gi" } });
const two = [node("n1"), node("n2"), fast];

const vmOn = (name: string, pools: string[], memory = "1Gi") =>
  sampleVm({
    metadata: { name },
    spec: { memory, disks: pools.map((pool) => ({ name: pool, pool, size: "8Gi" })) },
  });

const refusal = (vm: VirtualMachine, ...objects: Resource[]): Verdict | undefined => {
  const plan = planRun(vm, undefined, clusterWith(...objects, vm));
  return isVerdict(plan) ? plan : undefined;
};

const moveOf = (run: VirtualMachineInstance, stage: "Receiving" | "Arrived" | "Abandoned"): VirtualMachineInstance => ({
  ...run,
  metadata: { ...run.metadata, name: "target" },
  spec: {
    ...run.spec,
    run: 2,
    nodeName: "n2",
    arrival: {
      stage,
      migration: { name: "move", uid: "move" },
      fromNode: "n1",
      fromInstance: run.metadata.name,
      live: true,
      port: 1,
      books: footprint(run.spec.machine),
      volumes: [],
    },
  },
});

test.each([
  [["fast"], "RoomKept"],
  [[], "RoomKept"],
  [["default"], "LocalDisks"],
  [["fast", "default"], "LocalDisks"],
])("a VM with disks in %j has the protection %s", (pools, reason) => {
  const vm = vmOn("web", pools);
  expect(protectionOf(vm, booksOf(clusterWith(...two, vm, sampleRun(vm, {}, ...two)))).reason).toBe(reason);
});

test("room is kept for a VM on Ceph, also against one on local disks, and not for one on local disks", () => {
  const [shared, local] = [vmOn("shared", ["fast"], "3Gi"), vmOn("local", ["default"], "3Gi")];
  expect(refusal(local, ...two, shared, sampleRun(shared, {}, ...two))?.message).toContain("N+1");
  expect(refusal(vmOn("other", ["default"], "3Gi"), ...two, local, sampleRun(local, {}, ...two))).toBeUndefined();
});

test("a Ceph Pool's space is booked once for all nodes, and once for a disk and its Volume", () => {
  const vm = vmOn("web", ["fast"], "128Mi");
  const volume = (name: string) =>
    sample(Volume, {
      metadata: { name },
      spec: { pool: "fast", size: "8Gi" },
      status: { nodeName: "n2", portable: true },
    });
  const objects = [...two, vm, sampleRun(vm, {}, ...two), volume("web.fast")];
  expect(booksOf(clusterWith(...objects)).fleet.spaceIn("fast")).toEqual({ capacity: 20 * Gi, used: 8 * Gi });
  expect(refusal(vmOn("next", ["fast"], "128Mi"), ...objects, volume("loose"))?.message).toContain(
    "4Gi free in Pool fast",
  );
});

test.each(["Receiving", "Arrived", "Abandoned"] as const)("a move that is %s holds room on both nodes", (stage) => {
  const vm = sampleVm();
  const run = sampleRun(vm);
  const { fleet } = booksOf(clusterWith(...two, vm, run, moveOf(run, stage)));
  expect(["n1", "n2"].map((name) => fleet.roomOn(name)?.used)).toEqual([footprint(vm.spec), footprint(vm.spec)]);
});

test("two runs of a VM on one node count once, and that of an earlier VM of the same name besides", () => {
  const vm = sampleVm();
  const earlier = sampleRun(sampleVm({ metadata: { uid: uidOf("earlier") } }), { metadata: { name: "earlier" } });
  const view = clusterWith(vm, sampleRun(vm), sampleRun(vm, { spec: { run: 2 } }), earlier);
  expect(booksOf(view).fleet.roomOn("n1")?.used.cpus).toBe(2);
});

test("a VM lets one of higher priority go first, but only one that fits", () => {
  const urgent = (memory: string) =>
    sample(
      VirtualMachine,
      { metadata: { name: "urgent" }, spec: { memory, availability: { priority: 1 } } },
      waiting("NoNodeFits", ""),
    );
  expect(refusal(sampleVm(), urgent("3Gi"))?.reason).toBe("Outranked");
  expect(refusal(sampleVm(), urgent("9Gi"))).toBeUndefined();
});

test("the reasons of 500 nodes are told in a few lines that leave none out", () => {
  const nodes = Array.from({ length: 500 }, (_, index) =>
    node(`n${index + 1}`, {
      spec: { unschedulable: index >= 490 },
      status: { allocatable: { cpus: 4, memory: index === 77 ? "6Gi" : "4Gi" } },
    }),
  );
  const { message = "" } = refusal(vmOn("big", [], "8Gi"), ...nodes) ?? {};
  expect(message).toMatch(/n78 has 6Gi of memory free.* and 486 more\); n\d+ is cordoned .* and 6 more\)/);
  expect(message.length).toBeLessThan(400);
});

test("books that followed any changes equal those that a new leader makes from what is stored", () => {
  const [web, db] = [vmOn("web", ["default"]), vmOn("db", ["fast"])];
  const run = sampleRun(web, {}, ...two);
  const cluster = (storageOvercommit: number) =>
    sample(Cluster, { metadata: { name: CLUSTER_NAME }, spec: { placement: { storageOvercommit } } });
  const disk = (nodeName: string, size: string) =>
    sample(Volume, { metadata: { name: "web.default" }, spec: { size }, status: { nodeName, size } });
  const objects: Resource[] = [
    ...[...two, web, db, run, sampleRun(db, {}, ...two), cluster(1), cluster(3), disk("n1", "8Gi"), disk("n2", "9Gi")],
    ...[moveOf(run, "Receiving"), moveOf(run, "Arrived"), moveOf(run, "Abandoned")],
    node("n1", { spec: { unschedulable: true } }),
    { ...web, metadata: { ...web.metadata, labels: { app: "web" } } },
    { ...db, metadata: { ...db.metadata, uid: uidOf("another") } },
  ];
  const kindOf = (object: Resource) => kinds.find(({ kind }) => kind === object.kind) as Kind;
  const contents = ({ fleet }: Books) => ({
    nodes: fleet.nodes().map(({ name, ...rest }) => [rest, fleet.roomOn(name), fleet.spaceIn("default", name)]),
    bookings: ["default/web", "default/db"].map((id) => fleet.booking(id)),
    shared: fleet.spaceIn("fast"),
  });

  const change = fc.record({ object: fc.constantFrom(...objects), gone: fc.nat(4), read: fc.boolean() });
  const property = fc.property(fc.array(change, { minLength: 20, maxLength: 50 }), (changes) => {
    const [followed, fresh] = [new Books(() => 0), new Books(() => 0)];
    for (const { object, gone, read } of changes) {
      for (const books of [followed, fresh]) {
        if (gone === 0) books.remove(kindOf(object), object.metadata);
        else books.set(kindOf(object), object);
      }
      if (read) contents(followed);
    }
    expect(contents(followed)).toEqual(contents(fresh));
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});
