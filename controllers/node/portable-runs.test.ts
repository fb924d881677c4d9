import { expect, test } from "vitest";
import { Volume } from "../../resources/volume.ts";
import { sample } from "../../runtime/fixed-view.ts";
import { clusterWith, sampleRun, sampleVm } from "../virtual-machine/samples.ts";
import { portableRuns } from "./portable-runs.ts";

const volumes = ["ceph", "local"].map((name) =>
  sample(Volume, { metadata: { name }, spec: { size: "1Mi" }, status: { nodeName: "n1", portable: name === "ceph" } }),
);

test.each([
  [["ceph"], "n1", 1],
  [["ceph"], "n2", 0],
  [["ceph", "local"], "n1", 0],
  [["local"], "n1", 0],
])("of a run on n1 with the disks %j, the loss of %s lets %i start again", (names, node, count) => {
  const run = sampleRun(sampleVm({ spec: { disks: names.map((name) => ({ name, volume: name })) } }), {}, ...volumes);
  expect(portableRuns(node, clusterWith(...volumes, run))).toHaveLength(count);
});
