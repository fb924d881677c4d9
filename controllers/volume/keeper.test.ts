import { expect, test } from "vitest";
import { waiting } from "../../resources/definition/conditions.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import { fixedView, sample, uidOf } from "../../runtime/fixed-view.ts";
import { keeperOf } from "./keeper.ts";

const node = (name: string, problem?: string) =>
  sample(Node, {
    metadata: { name },
    status: { pools: [{ name: "default", uid: uidOf("default"), generation: 1, ...(problem && { problem }) }] },
  });
const silent = (name: string) =>
  sample(Node, { metadata: { name }, status: { pools: node(name).status.pools } }, waiting("AgentSilent", ""));
const holder = sample(VirtualMachineInstance, {
  metadata: { name: "web-1" },
  spec: {
    virtualMachine: { name: "web", uid: uidOf("web") },
    run: 1,
    nodeName: "n2",
    uuid: uidOf("web"),
    state: "Running",
    gracePeriodSeconds: 60,
    machine: { memory: "1Gi", interfaces: [], disks: [{ name: "data", volume: "data", type: "Disk", bus: "virtio" }] },
  },
});
const cluster = [
  ...["n1", "n2", "n3"].map((name) => node(name)),
  sample(Pool, { metadata: { name: "default" }, spec: { type: "Ceph" } }),
  sample(Image, {
    metadata: { name: "tiny" },
    spec: { source: { sha256: "0".repeat(64) } },
    status: { nodeName: "n3" },
  }),
];
const made = { nodeName: "n1", path: "skerry-default/data" };

test.each<[string, Partial<Volume["status"]>, Resource[], string | undefined]>([
  ["a clone is made by the node of its Image", {}, [holder], "n3"],
  ["and finished where it was begun", { nodeName: "n1" }, [holder], "n1"],
  ["a Volume that is made stays with its keeper", made, [], "n1"],
  ["until a VM on another node holds it", made, [holder], "n2"],
  ["but does not follow it to a silent node", made, [holder, silent("n2")], "n1"],
  ["it leaves a silent keeper", made, [silent("n1"), silent("n2")], "n3"],
  ["and one that cannot reach Ceph", made, [node("n1", "no answer"), silent("n3")], "n2"],
  ["and has none while no node can", made, ["n1", "n2", "n3"].map((name) => node(name, "no answer")), undefined],
])("%s", (_, status, objects, keeper) => {
  const volume = sample(Volume, { metadata: { name: "data" }, spec: { source: { image: "tiny" } }, status });
  expect(keeperOf(volume, fixedView([...cluster, ...objects]))).toBe(keeper);
});
