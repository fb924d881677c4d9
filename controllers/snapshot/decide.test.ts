import { describe, expect, test } from "vitest";
import { waiting } from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import { CLEANUP, type Resource } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { ABANDONED, holdingsOf } from "../../resources/node-removal.ts";
import { ROLLBACK, type Rollback, Snapshot } from "../../resources/snapshot.ts";
import { partOf } from "../../resources/snapshot-sources.ts";
import { Volume } from "../../resources/volume.ts";
import type { NextCopy } from "../../resources/volume-copies.ts";
import { sample, uidOf } from "../../runtime/fixed-view.ts";
import { diskObstacle } from "../virtual-machine/disks.ts";
import { clusterWith, sampleRun, sampleVm } from "../virtual-machine/samples.ts";
import { decide as decideVolume } from "../volume/volumes.ts";
import { decideSnapshot } from "./decide.ts";
import { decideCopy } from "./decide-copy.ts";
import { decideRollback } from "./rollback.ts";

const deletionTimestamp = "2030-01-02T00:00:00Z";
const request = (number: number) => `${uidOf("old")}/${number}`;

const volume = (name: string, { metadata, spec, status }: Partial<Manifest<Volume>> = {}) =>
  sample(Volume, {
    metadata: { name, ...metadata },
    spec: { size: "1Mi", ...spec },
    status: { nodeName: "n1", pool: "default", path: `/pool/${name}/disk`, size: "1Mi", ...status },
  });
const [a, b] = [volume("a"), volume("b")];
const vm = sampleVm({ spec: { disks: ["a", "b"].map((name) => ({ name, volume: name })) } });
const running = sampleRun(vm, {}, a, b);
const silent = (name: string, metadata = {}) =>
  sample(Node, { metadata: { name, ...metadata } }, waiting("Silent", ""));

const snapshot = ({ metadata, status }: Partial<Manifest<Snapshot>> = {}) =>
  sample(Snapshot, {
    metadata: { name: "old", ...metadata },
    spec: { virtualMachine: "web" },
    status: { nodeName: "n1", volumes: [a, b].map(partOf), takenAt: "2030-01-01T00:00:00Z", ...status },
  });
const asked = (annotation: string, last?: [number, Rollback["phase"]]) =>
  snapshot({
    metadata: { annotations: { [ROLLBACK]: annotation } },
    status: { rollback: last && { number: last[0], phase: last[1], message: "" } },
  });
const copying = (name: string, copy: Partial<NextCopy> = {}) => {
  const order = { id: "7", purpose: "Rollback", request: request(1), pool: "default", nodeName: "n1" } as const;
  return volume(name, { status: { nextCopy: { ...order, size: "1Mi", path: `/pool/${name}7/disk`, ...copy } } });
};
const view = (...objects: Resource[]) => clusterWith(a, b, vm, ...objects);

describe("a rollback", () => {
  const [wholeA, wholeB] = [copying("a", { whole: true }), copying("b", { whole: true })];
  const switched = (name: string) => volume(name, { status: { request: request(1) } });
  const deleted = volume("b", { metadata: { deletionTimestamp } });

  test.each<[string, Snapshot, Resource[], string | undefined]>([
    ["begins when it is asked for", asked(request(1)), [], "1 Copying"],
    ["is refused while the VM runs", asked(request(1)), [running], "1 Refused"],
    ["is refused when a Volume is going", asked(request(1)), [deleted], "1 Refused"],
    ["does not come back after a refusal", asked(request(1), [1, "Refused"]), [], "1 Refused"],
    ["does not come again when a manifest is applied again", asked(request(1), [1, "Succeeded"]), [], "1 Succeeded"],
    ["nor when an older manifest is", asked(request(1), [2, "Succeeded"]), [], "2 Succeeded"],
    ["nor on a new Snapshot from the same manifest", asked(`${uidOf("other")}/1`), [], undefined],
    ["waits for every copy", asked(request(1), [1, "Copying"]), [wholeA, copying("b")], "1 Copying"],
    ["switches when all are whole", asked(request(1), [1, "Copying"]), [wholeA, wholeB], "1 Switching"],
    ["can be withdrawn until then", asked("", [1, "Copying"]), [wholeA, wholeB], "1 Cancelled"],
    ["and not afterwards", asked("", [1, "Switching"]), [switched("a"), wholeB], "1 Switching"],
    ["ends with the last switch", asked("", [1, "Switching"]), [switched("a"), switched("b")], "1 Succeeded"],
  ])("%s", (_, subject, others, expected) => {
    const rollback = decideRollback(subject, view(subject, ...others));
    expect(rollback && `${rollback.number} ${rollback.phase}`).toBe(expected);
  });

  test("keeps the VM from starting before its first copy is ordered, and after its first switch", () => {
    expect(diskObstacle(vm, view(asked(request(1), [1, "Copying"])))?.reason).toBe("RollingBack");
    expect(diskObstacle(vm, view(asked(request(1), [1, "Switching"]), switched("a")))?.reason).toBe("RollingBack");
    expect(diskObstacle(vm, view(asked(request(1), [1, "Succeeded"])))).toBeUndefined();
  });

  test("takes up a whole copy only once it switches, and gives it up when it is cancelled", () => {
    const during = (phase: Rollback["phase"]) => decideCopy(wholeA, view(wholeA, asked(request(1), [1, phase]))).status;
    expect(during("Copying")).toBeUndefined();
    expect(during("Switching")).toMatchObject({ path: "/pool/a7/disk", oldCopy: { path: "/pool/a/disk" } });
    expect(during("Cancelled")).toEqual({ oldCopy: { pool: "default", nodeName: "n1", path: "/pool/a7/disk" } });
  });

  test("gives up the copy of a node that has been replaced, which may still write to it", () => {
    const stale = copying("a", { nodeName: "n2", whole: true });
    const { status } = decideCopy(stale, view(stale, asked(request(1), [1, "Switching"])));
    expect(status).toEqual({ oldCopy: { pool: "default", nodeName: "n2", path: "/pool/a7/disk" } });
  });
});

test("a move is called off by setting the pool back", () => {
  const moving = copying("a", { purpose: "Move", request: "move/fast", pool: "fast", whole: true });
  expect(decideCopy(moving, view(moving)).status).toEqual({
    oldCopy: { pool: "fast", nodeName: "n1", path: "/pool/a7/disk" },
  });
});

test("a Snapshot on a silent node keeps no VM in Ceph from starting, and fails when one does", () => {
  const volumes = [a, b].map((one) => ({ ...partOf(one), shared: true }));
  const open = snapshot({ status: { nodeName: "n2", takenAt: undefined, volumes } });
  expect(diskObstacle(vm, view(open, sample(Node, { metadata: { name: "n2" } })))?.reason).toBe("TakingSnapshot");
  expect(diskObstacle(vm, view(open, silent("n2")))).toBeUndefined();
  expect(decideSnapshot(open, view(open, silent("n2"), running)).status?.failure).toContain("started again");
});

test("a deleted Snapshot keeps its data until its clones are made, and none of another namespace counts", () => {
  const deleted = snapshot({ metadata: { deletionTimestamp } });
  const clone = (namespace: string) =>
    volume("c", {
      metadata: { namespace },
      spec: { source: { snapshot: { name: "old" } } },
      status: { path: undefined },
    });
  expect(decideSnapshot(deleted, view(deleted, clone("default"))).status?.released).toBeUndefined();
  expect(decideSnapshot(deleted, view(deleted, clone("other"))).status?.released).toBe(true);
  expect(decideCopy(clone("other"), view(deleted)).verdict?.reason).toBe("SnapshotNotFound");
});

test("a Local Snapshot holds its node, and is written off only when both were deleted", () => {
  const far = snapshot({ status: { nodeName: "n2" } });
  const gone = silent("n2", { deletionTimestamp, annotations: { [ABANDONED]: "true" } });
  expect(holdingsOf("n2", view(far).all)).toBe("Snapshot default/old");
  expect(decideSnapshot(far, view(far, gone)).status?.nodeName).toBe("n2");
  const deleted = snapshot({ metadata: { deletionTimestamp }, status: { nodeName: "n2", released: true } });
  expect(decideSnapshot(deleted, view(deleted, silent("n2"))).release).toBeUndefined();
  expect(decideSnapshot(deleted, view(deleted, gone)).release).toBe(CLEANUP);
});

test("a deleted Volume's data is not released while a clone or a Snapshot is still to be made of it", () => {
  const going = volume("a", { metadata: { deletionTimestamp } });
  const released = (...others: Resource[]) => decideVolume(going, view(going, ...others)).status?.released;
  expect(released()).toBe(true);
  expect(released(sample(Volume, { metadata: { name: "c" }, spec: { source: { volume: "a" } } }))).toBeUndefined();
  expect(released(sample(Snapshot, { metadata: { name: "new" }, spec: { volume: "a" } }))).toBeUndefined();
});

test("a Snapshot fails when the node that was taking it has been removed", () => {
  const open = sample(Snapshot, { metadata: { name: "new" }, spec: { volume: "a" }, status: { nodeName: "gone" } });
  expect(decideSnapshot(open, view(open)).status?.failure).toContain("node gone was removed");
});

test("UEFI variables, which are a raw file, are refused as a disk", () => {
  const variables = sample(Volume, { metadata: { name: "a" }, spec: { source: { firmware: "efi" } } });
  expect(diskObstacle(vm, view(variables))?.reason).toBe("WrongVolume");
});
