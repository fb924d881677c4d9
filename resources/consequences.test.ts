import { expect, test } from "vitest";
import { changedFields, LAST_APPLIED } from "./changed-fields.ts";
import { consequencesIn } from "./consequences.ts";
import { Namespace } from "./core/namespace.ts";
import { Secret } from "./core/secret.ts";
import type { Kind } from "./definition/kind.ts";
import { ownedBy, type Resource } from "./definition/metadata.ts";
import { validate } from "./definition/validation.ts";
import { Image } from "./image.ts";
import { machineOf } from "./machine.ts";
import { ABANDONED } from "./node-removal.ts";
import { Pool } from "./pool.ts";
import { ROLLBACK, Snapshot } from "./snapshot.ts";
import { RESTART, VirtualMachine } from "./virtual-machine.ts";
import { VirtualMachineInstance } from "./virtual-machine-instance.ts";
import { VirtualMachineSet } from "./virtual-machine-set.ts";
import { MADE_FOR, Volume } from "./volume.ts";

function stored<T extends Resource>(kind: Kind<T>, name: string, fields: object = {}, metadata: object = {}): T {
  const namespace = kind.namespaced ? "shop" : undefined;
  const head = { apiVersion: kind.apiVersion, kind: kind.kind, metadata: { name, namespace, uid: name, ...metadata } };
  const object = JSON.parse(JSON.stringify({ ...head, ...fields }));
  expect(validate(kind, object)).toEqual([]);
  return object;
}

const among = (...objects: Resource[]) =>
  consequencesIn(<T extends Resource>({ kind }: Kind<T>) => objects.filter((one): one is T => one.kind === kind));

const [ROOT, DATA] = ["root", "data"].map((name) => ({ name, size: "1Gi" }));
const cd = (image: string) => ({ name: "cd", type: "CDROM", image });
const DISKS = [ROOT, DATA, cd("one")];

const vm = (spec: object = {}, metadata: object = {}) =>
  stored(
    VirtualMachine,
    "web",
    {
      spec: { memory: "1Gi", interfaces: [], disks: DISKS, ...spec },
      status: { disks: [{ name: "data", volume: "web.data" }] },
    },
    metadata,
  );

const run = {
  kind: VirtualMachineInstance.kind,
  metadata: { name: "web-1", namespace: "shop" },
  spec: { virtualMachine: { name: "web", uid: "web" }, state: "Running", machine: machineOf(vm(), []) },
  status: { phase: "Running" },
} as VirtualMachineInstance;

test.each<[string, object, string, string?]>([
  ["the same memory in another unit", { memory: "1024Mi" }, "ChangedLive"],
  ["another medium", { disks: [ROOT, DATA, cd("two")] }, "ChangedLive"],
  ["a renamed disk", { disks: [ROOT, { ...DATA, name: "dta" }, cd("one")] }, "ChangedLive", "web.data leaves the VM"],
  ["a stop with more memory", { state: "Stopped", memory: "2Gi" }, "ChangedLive", "the guest is shut down"],
  ["a network card", { interfaces: [{ network: "default" }] }, "ChangedLive"],
  ["an e1000", { interfaces: [{ network: "default", model: "e1000" }] }, "NeedsRestart", "spec.interfaces"],
  ["the loss of the boot disk", { disks: [DATA, cd("one")] }, "NeedsRestart", "spec.disks"],
  ["another Pool", { disks: [ROOT, { ...DATA, pool: "fast" }, cd("one")] }, "NeedsRestart", "moves to Pool fast"],
])("foretells %s for a running VM", (_edit, spec, effect, note) => {
  expect(among(run).ofApply(VirtualMachine, vm(), vm(spec))).toMatchObject({
    effect,
    notes: note ? [expect.stringContaining(note)] : [],
  });
});

test("lays a restart only to the edit that asks for it", () => {
  const effect = (before: VirtualMachine, after: VirtualMachine) =>
    among(run).ofApply(VirtualMachine, before, after).effect;
  expect(effect(vm({ cpus: 2 }), vm({ cpus: 2, description: "new" }))).toBe("ChangedLive");
  expect(effect(vm({ cpus: 2 }), vm({ cpus: 1 }))).toBe("ChangedLive");
  expect(effect(vm(), vm({}, { annotations: { [RESTART]: "web-1" } }))).toBe("NeedsRestart");
  expect(effect(vm(), vm({}, { annotations: { [RESTART]: "web-0" } }))).toBe("ChangedLive");
  expect(among().ofApply(VirtualMachine, vm(), vm({ cpus: 2 })).effect).toBe("ChangedLive");
});

test("names the data that goes with a deletion", () => {
  const lost = (kind: Kind, object: Resource, ...others: Resource[]) =>
    among(...others).ofDeletion(kind, object).notes[0];
  const image = (source: object) =>
    stored(Image, "os", { spec: { source: { sha256: "0".repeat(64), ...source } }, status: { sha256: "0" } });
  const inline = stored(
    Volume,
    "web.data",
    { spec: { size: "1Gi" } },
    { ownerReferences: [ownedBy(vm())], labels: { [MADE_FOR]: "web" } },
  );
  expect(lost(VirtualMachine, vm())).toBe("deleting it destroys Volume shop/web.root, Volume shop/web.data");
  expect(lost(VirtualMachine, vm({ disks: [cd("one")] }))).toBeUndefined();
  expect(lost(VirtualMachine, vm({ disks: [] }), inline)).toContain("Volume shop/web.data");
  expect(lost(VirtualMachine, vm({ disks: [{ name: "data", volume: "web.data" }] }), inline)).toBeUndefined();
  expect(lost(Namespace, stored(Namespace, "shop"), inline)).toContain("Volume shop/web.data");
  expect(lost(Namespace, stored(Namespace, "other"), inline)).toBeUndefined();
  expect(lost(Image, image({}))).toContain("the uploaded file");
  expect(lost(Image, image({ url: "https://example.com/os" }))).toBeUndefined();
});

test("knows the writes that lose data", () => {
  const annotated = (kind: Kind, spec: object, annotations: object) =>
    among().ofApply(kind, stored(kind, "one", { spec }), stored(kind, "one", { spec }, { annotations })).effect;
  expect(annotated(Snapshot, { volume: "data" }, { [ROLLBACK]: "one/1" })).toBe("LosesData");
  expect(annotated(Snapshot, { volume: "data" }, { [ROLLBACK]: "another/1" })).toBe("ChangedLive");
  expect(annotated(Pool, { type: "Local" }, { [ABANDONED]: "true" })).toBe("LosesData");
});

test("shows a Secret's keys, and neither its values nor a copy of them", () => {
  const secret = (stringData: object, annotations?: object) => stored(Secret, "login", { stringData }, { annotations });
  const copies = { [LAST_APPLIED]: "hunter2", "other.tool/original": "hunter2" };
  expect(changedFields(Secret, secret({}), secret({ password: "hunter2" }, copies))).toEqual([
    { field: "data.password", to: "(hidden)" },
    { field: "metadata.annotations.other.tool/original", to: "(hidden)" },
  ]);
});

test("a set loses data when its disks are made disposable, and from then on its edits only say so", () => {
  const set = (disposableDisks: boolean, memory: string) =>
    stored(VirtualMachineSet, "web", { spec: { disposableDisks, template: { spec: { memory, disks: [ROOT] } } } });
  const { ofApply } = among();
  expect(ofApply(VirtualMachineSet, set(false, "1Gi"), set(true, "1Gi")).effect).toBe("LosesData");
  expect(ofApply(VirtualMachineSet, set(true, "1Gi"), set(true, "2Gi"))).toMatchObject({
    effect: "NeedsRestart",
    notes: [expect.stringContaining("inline disks destroyed")],
  });
});
