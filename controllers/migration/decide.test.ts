import { expect, test } from "vitest";
import { ready, stalled, verdictOf, waiting } from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import { ownedBy, type Resource } from "../../resources/definition/metadata.ts";
import { Migration } from "../../resources/migration.ts";
import { Node } from "../../resources/node.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import { fixedView, sample, uidOf } from "../../runtime/fixed-view.ts";
import { statusAfter } from "../../runtime/outcome.ts";
import { decide } from "../virtual-machine/decide.ts";

type Instance = VirtualMachineInstance;

const NOW = "2030-01-01T12:00:00Z";
const SILENT = waiting("AgentSilent", "its agent is silent");

const node = (name: string, status: Manifest<Node>["status"] = {}, verdict = ready("Ready")) =>
  sample(
    Node,
    {
      metadata: { name },
      status: {
        allocatable: { cpus: 4, memory: "4Gi" },
        endpoint: { address: name, port: 1 },
        virtualization: "KVM",
        machineTypes: ["pc-q35-7.2"],
        cpuFeatures: ["avx2", "sse2"],
        pools: [{ name: "default", uid: "", generation: 1 }],
        ...status,
      },
    },
    verdict,
  );

const vm = sample(VirtualMachine, {
  metadata: { name: "web" },
  spec: { memory: "1Gi", interfaces: [], disks: [{ name: "data", volume: "data" }] },
});
const source = sample(VirtualMachineInstance, {
  metadata: { name: "web-1", ownerReferences: [ownedBy(vm)] },
  spec: {
    virtualMachine: { name: "web", uid: uidOf("web") },
    run: 1,
    nodeName: "n1",
    uuid: uidOf("web"),
    state: "Running",
    gracePeriodSeconds: 60,
    machine: { memory: "1Gi", interfaces: [], disks: [{ name: "data", volume: "data", type: "Disk", bus: "virtio" }] },
  },
  status: { phase: "Running", booted: { virtualization: "KVM", machineType: "pc-q35-7.2", cpuFeatures: ["avx2"] } },
});
const volume = sample(Volume, {
  metadata: { name: "data" },
  spec: { size: "1Gi" },
  status: { nodeName: "n1", path: "/n1/data/disk" },
});
const migration = (spec: Manifest<Migration>["spec"] = {}) =>
  sample(Migration, { metadata: { name: "move" }, spec: { virtualMachine: "web", ...spec } }, waiting("New", ""));

/** Stored objects, on which the controller's steps are carried out until it comes to rest. */
class World {
  readonly objects: Resource[] = [node("n1"), node("n2"), vm, source, volume, migration()];
  readonly deleted: string[] = [];

  put(...objects: Resource[]): this {
    this.objects.push(...objects);
    return this.settle();
  }

  on(nodeName: string): Instance {
    return fixedView(this.objects)
      .all(VirtualMachineInstance)
      .find(({ spec }) => spec.nodeName === nodeName) as Instance;
  }

  get migration(): Migration {
    return fixedView(this.objects).all(Migration)[0] as Migration;
  }

  get volume(): Volume["status"] | undefined {
    return fixedView(this.objects).all(Volume)[0]?.status;
  }

  /** The word of a node's agent. */
  says(nodeName: string, status: Partial<Instance["status"]>): this {
    const instance = this.on(nodeName);
    return this.put({ ...instance, status: { ...instance.status, ...status } } as Instance);
  }

  sourceSays(phase: "Sent" | "Failed"): this {
    return this.says("n1", { departure: { toInstance: this.on("n2").metadata.uid, phase, failure: "no luck" } });
  }

  settle(): this {
    for (let count = 0; count < 30; count++) {
      const view = fixedView(this.objects);
      const step = decide(view.get(VirtualMachine, vm.metadata) ?? vm, view, Date.parse(NOW));
      if (step.step === "Rest") return this;
      if (step.step === "CreateInstance") this.objects.push(sample(VirtualMachineInstance, step.instance));
      else if (step.step === "UpdateInstance") this.objects.push(JSON.parse(JSON.stringify(step.instance)));
      else if (step.step === "MoveVolume") this.objects.push(step.volume);
      else if (step.step === "ReportMigration") {
        this.objects.push({ ...step.migration, status: statusAfter(step.migration, step.outcome, NOW) } as Migration);
      } else if (step.step === "DeleteInstance") {
        this.deleted.push(step.instance.spec.nodeName);
        this.objects.push({ ...step.instance, metadata: { ...step.instance.metadata, deletionTimestamp: NOW } });
      } else throw new Error(`a move has no use for ${step.step}`);
    }
    throw new Error("the controller does not come to rest");
  }
}

const files = [{ volume: "data", path: "/n2/data/disk" }];
const underWay = () => new World().settle().says("n2", { arrival: { files } });

test("a target is chosen by what the guest was booted with", () => {
  const roomy = { allocatable: { cpus: 64, memory: "64Gi" } };
  const world = new World().put(
    node("n3", { ...roomy, cpuFeatures: ["sse2"] }),
    node("n4", { ...roomy, machineTypes: ["pc-q35-6.0"] }),
  );
  expect(world.migration.status).toMatchObject({ phase: "Preparing", targetNode: "n2" });
});

test.each([
  [{ cpuFeatures: ["sse2"] }, "n2 lacks the CPU features avx2"],
  [{ machineTypes: ["pc-q35-6.0"] }, "n2 lacks the machine type pc-q35-7.2"],
  [{ virtualization: "Emulation" as const }, "n2 lacks KVM"],
  [{ allocatable: { cpus: 4, memory: "1Gi" } }, "n2 has 1Gi of memory free"],
])("a move to a node with %o is refused, and the guest is not touched", (status, message) => {
  const world = new World().put(node("n2", status));
  expect([world.migration.status.phase, verdictOf(world.migration).message]).toEqual([
    "Failed",
    expect.stringContaining(message),
  ]);
  expect(world.on("n1")).toBe(source);
});

test("the old disks go only after the new node has taken charge", () => {
  const world = underWay().sourceSays("Sent");
  expect(world.volume).toMatchObject({ nodeName: "n2", path: "/n2/data/disk" });
  expect([world.on("n2").spec.arrival?.stage, world.on("n1").spec.departure?.stage, world.deleted]).toEqual([
    "Arrived",
    "Sending",
    [],
  ]);
  world.says("n2", { phase: "Running" });
  expect([world.on("n1").spec.departure?.stage, world.deleted]).toEqual(["Left", ["n1"]]);
});

test("a guest that has run on its target stays there, though the source is silent and the move cancelled", () => {
  const world = underWay();
  world.put(node("n1", {}, SILENT), {
    ...world.migration,
    spec: { ...world.migration.spec, cancel: true },
  } as Migration);
  world.says("n2", { arrival: { files, resumed: true } });
  expect([world.on("n2").spec.arrival?.stage, world.volume?.nodeName]).toEqual(["Arrived", "n2"]);
});

test.each([
  ["the source is silent", () => node("n1", {}, SILENT)],
  ["the target is silent", () => node("n2", {}, SILENT)],
  ["it is cancelled", ({ migration }: World) => ({ ...migration, spec: { ...migration.spec, cancel: true } })],
])("when %s, neither copy is given up without the source's word", (_when, change) => {
  const world = underWay();
  world.put(change(world));
  expect([world.on("n2").spec.arrival?.stage, world.volume?.nodeName, world.deleted]).toEqual(["Receiving", "n1", []]);
  world.sourceSays("Failed");
  expect([world.on("n2").spec.arrival?.stage, world.volume?.nodeName, world.deleted]).toEqual([
    "Abandoned",
    "n1",
    ["n2"],
  ]);
  expect(world.on("n1").spec).toEqual(source.spec);
});

test("the source's word on an earlier move settles no later one", () => {
  const world = underWay().says("n1", { departure: { toInstance: "earlier", phase: "Failed" } });
  expect(world.on("n2").spec.arrival?.stage).toBe("Receiving");
});

test("a drain's move that has no target waits, and begins when there is one", () => {
  const cordoned = { ...node("n1"), spec: { ...node("n1").spec, unschedulable: true } };
  const world = new World().put(cordoned, node("n2", {}, SILENT), migration({ draining: "n1" }));
  expect([world.migration.status.phase, verdictOf(world.migration).state]).toEqual(["Pending", "Stalled"]);
  expect(world.put(node("n2")).migration.status.phase).toBe("Preparing");
});

test("the only copy that is left is kept when the old node is written off", () => {
  const world = underWay();
  const survivors = world.objects.filter(({ metadata }) => metadata.name !== source.metadata.name);
  world.objects.splice(0, world.objects.length, ...survivors);
  expect(verdictOf(world.settle().migration).message).toContain("/n2/data/disk");
  expect([world.on("n2").spec.arrival?.stage, world.deleted]).toEqual(["Receiving", []]);
});

test("a VM that is deleted does not wait for a node that has been abandoned", () => {
  const abandoned = node("n1", {}, SILENT);
  abandoned.metadata.annotations = { "skerry.dev/abandoned": "true" };
  const world = underWay().put(abandoned);
  expect(world.deleted).toEqual([]);
  world.put({ ...vm, metadata: { ...vm.metadata, deletionTimestamp: NOW } });
  expect(world.deleted).toEqual(["n1"]);
});

const restarting = (spec: Partial<VirtualMachine["spec"]> = {}) =>
  new World().put({ ...vm, spec: { ...vm.spec, ...spec, migration: { method: "Restart" } } } as VirtualMachine);

test("a guest is shut down for a move only once its target has accepted, and is booked there as it will start", () => {
  const world = restarting({ memory: "2Gi" });
  expect(world.on("n1").spec.state).toBe("Running");
  expect(world.on("n2").spec.arrival?.books.memory).toBeGreaterThan(2 * 2 ** 30);
  world.says("n1", { departure: { toInstance: world.on("n2").metadata.uid, phase: "Sending", accepted: true } });
  expect(world.on("n1").spec.state).toBe("Stopped");
});

test("copied disks are not handed to a target that has died meanwhile", () => {
  const world = restarting()
    .says("n2", { arrival: { files } })
    .put(node("n2", {}, SILENT))
    .sourceSays("Sent");
  expect([world.migration.status.phase, world.volume?.nodeName, world.deleted]).toEqual(["Failed", "n1", ["n2"]]);
});

test.each<[string, Resource[]]>([
  [
    "Volume extra is not attached yet",
    [
      { ...volume, metadata: { ...volume.metadata, name: "extra" } },
      {
        ...vm,
        spec: { ...vm.spec, disks: [...vm.spec.disks, { name: "extra", volume: "extra", bus: "sata" }] },
      } as VirtualMachine,
    ],
  ],
  [
    "Volume data: it is gone",
    [sample(Volume, { ...volume, status: { nodeName: "n1" } }, stalled("FileMissing", "it is gone"))],
  ],
  [
    "merge it",
    [sample(VirtualMachineInstance, { ...source, status: { phase: "Running" } }, stalled("DiskDiverted", "merge it"))],
  ],
])("a move that would leave data behind is refused: %s", (message, objects) => {
  expect(verdictOf(new World().put(...objects).migration)).toMatchObject({
    state: "Stalled",
    message: expect.stringContaining(message),
  });
});

test("a Volume in Ceph is neither copied nor handed over, and the old node is given nothing to delete", () => {
  const inCeph = sample(Volume, {
    metadata: { name: "data" },
    spec: { size: "1Gi" },
    status: { nodeName: "n1", portable: true, path: "skerry-default/data", size: "1Gi" },
  });
  const world = new World()
    .put(inCeph)
    .says("n2", { arrival: { files: [] } })
    .sourceSays("Sent")
    .says("n2", { phase: "Running" });
  expect(world.on("n2").spec).toMatchObject({
    arrival: { stage: "Arrived", volumes: [] },
    attachments: [{ volume: "data", rbd: { image: "skerry-default/data" } }],
  });
  expect(world.on("n1").spec.departure).toMatchObject({ stage: "Left", files: [] });
  expect(world.volume).toEqual(inCeph.status);
});

test("a stopped VM whose node was once fenced can still be moved", () => {
  const fenced = { fence: "f", proof: "PowerOff" };
  const machine = { ...source.spec.machine, disks: [] };
  const world = new World().put(
    { ...vm, spec: { ...vm.spec, state: "Stopped", disks: [] } } as VirtualMachine,
    { ...source, spec: { ...source.spec, state: "Stopped", machine, fenced } } as Instance,
  );
  expect(world.on("n2").spec.arrival?.stage).toBe("Arrived");
  expect(world.on("n2").spec.fenced).toBeUndefined();
  world.says("n2", { phase: "Stopped" });
  expect(world.deleted).toEqual(["n1"]);
});

test("a fenced run moves nowhere while its guest may run on the silent target of an earlier move", () => {
  const inCeph = { ...volume, status: { ...volume.status, portable: true, path: "skerry-default/data", size: "1Gi" } };
  const world = new World().put(inCeph).says("n2", { arrival: { files: [] } });
  const run = world.on("n1");
  world.put({ ...run, spec: { ...run.spec, fenced: { fence: "f", proof: "PowerOff" } } } as Instance);
  const again = sample(Migration, { metadata: { name: "again" }, spec: { virtualMachine: "web" } }, waiting("New", ""));
  world.put(node("n2", {}, SILENT), node("n3"), again);
  expect(world.on("n3")).toBeUndefined();
});
