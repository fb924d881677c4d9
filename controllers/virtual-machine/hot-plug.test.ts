import { expect, test } from "vitest";
import { waiting } from "../../resources/definition/conditions.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import type { DeclaredDisk } from "../../resources/virtual-machine.ts";
import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import { sample } from "../../runtime/fixed-view.ts";
import { pluggedDisks } from "./hot-plug.ts";
import { clusterWith, sampleRun, sampleVm } from "./samples.ts";

const volume = (name: string, status: Partial<Volume["status"]> = {}, shareable = false) =>
  sample(Volume, { metadata: { name }, spec: { size: "1Mi", shareable }, status: { nodeName: "n1", ...status } });
const volumes = ["a", "b", "c", "d"].map((name) => volume(name));

/** Such as "a b:sata": disks that are named after their Volumes. */
const vmWith = (disks: string, name = "web") =>
  sampleVm({
    metadata: { name },
    spec: {
      disks: disks.split(" ").map((disk) => {
        const [name = "", bus = "virtio"] = disk.split(":");
        return { name, volume: name, bus } as DeclaredDisk;
      }),
    },
  });
const running = (disks: string, name?: string) => sampleRun(vmWith(disks, name), {}, ...volumes);

function step(run: VirtualMachineInstance, declared: string, ...others: Resource[]): VirtualMachineInstance {
  const disks = pluggedDisks(vmWith(declared), run, clusterWith(...volumes, run, ...others));
  return { ...run, spec: { ...run.spec, machine: { ...run.spec.machine, disks } } };
}
const shown = ({ spec }: VirtualMachineInstance) =>
  spec.machine.disks.map(({ name, place = "", leaving }) => `${name}${place}${leaving ? "!" : ""}`).join(" ");

test.each<[string, string, string, Resource[], string]>([
  ["a new disk is plugged in, and the others keep their places", "a b", "a c b", [], "a0 c2 b1"],
  ["it never becomes the one that the guest booted from", "a", "c a", [], "a0 c1"],
  ["one that is taken out begins to leave", "a b c", "a c", [], "a0 b1! c2"],
  ["the disk that the guest booted from stays", "a b", "b", [], "a b"],
  ["SATA disks wait for a restart", "a b:sata", "a c:sata", [], "a b"],
  ["so does the first SCSI disk", "a", "a b:scsi", [], "a"],
  ["but not the second", "a b:scsi", "a b:scsi c:scsi", [], "a0 b0 c1"],
  ["a Volume on another node is not plugged in", "a", "a b", [volume("b", { nodeName: "n2" })], "a"],
  ["unless it is in Ceph", "a", "a b", [volume("b", { nodeName: "n2", portable: true })], "a0 b1"],
  [
    "nor is one that is not ready",
    "a",
    "a b",
    [sample(Volume, { ...volume("b"), status: { nodeName: "n1" } }, waiting("New", ""))],
    "a",
  ],
  ["nor one that another VM holds", "a", "a b", [volume("b", { portable: true }), running("b", "db")], "a"],
  ["unless it is shareable", "a", "a b", [volume("b", { portable: true }, true), running("b", "db")], "a0 b1"],
])("%s", (_, before, declared, others, after) => {
  expect(shown(step(running(before), declared, ...others))).toBe(after);
});

test("a disk goes only on its node's word on the latest generation, also when it is wanted back meanwhile", () => {
  const leaving = step(running("a b c"), "a c");
  const told = (unpluggedAt: number) => ({ ...leaving, status: { ...leaving.status, unpluggedAt } });
  const { generation } = leaving.metadata;
  expect(shown(step(told(generation - 1), "a b c"))).toBe("a0 b1! c2");
  const gone = step(told(generation), "a b c");
  expect(shown(gone)).toBe("a0 c2");
  expect(shown(step(gone, "a c d"))).toBe("a0 c2 d1");
});
