import { expect, test } from "vitest";
import type { Cluster } from "../../../resources/cluster.ts";
import type { Node } from "../../../resources/node.ts";
import { DELETED, surveySample } from "../samples.ts";
import { planCluster } from "./cluster.ts";

function removed(leaving: string, inQuorum: string[], spec = {}) {
  const survey = surveySample(3);
  survey.quorum.quorum_names = inQuorum;
  const nodes = ["n1", "n2", "n3"].map(
    (name) => ({ metadata: { name, ...(name === leaving && DELETED) }, spec: {} }) as Node,
  );
  return planCluster({ spec, status: {} } as Cluster, nodes, survey).commands.map(({ name }) => name);
}

test("a monitor leaves with its Node, unless the quorum rests on it or it is another's", () => {
  expect(removed("n3", ["n1", "n2"])).toEqual(["n3"]);
  expect(removed("none", ["n1", "n2"])).toEqual([]);
  expect(removed("n1", ["n1", "n2"])).toEqual([]);
  expect(removed("n3", ["n1", "n2"], { ceph: { external: {} } })).toEqual([]);
});
