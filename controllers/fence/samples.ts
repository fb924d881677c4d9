// Objects for the tests of the decisions about fences.
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import { Node } from "../../resources/node.ts";
import { sample } from "../../runtime/fixed-view.ts";
import type { Sighting } from "../node/lookout.ts";
import type { Power } from "./inquiries.ts";

export const sampleNode = (name = "n1", status: Manifest<Node>["status"] = {}): Node =>
  sample(Node, {
    metadata: { name },
    status: { endpoint: { address: `10.0.0.${name.slice(1)}`, port: 1 }, ...status },
  });

export const sampleCluster = (spec: Manifest<Cluster>["spec"] = {}, health: "OK" | "Unknown" = "OK"): Cluster =>
  sample(Cluster, { metadata: { name: CLUSTER_NAME }, spec, status: { ceph: { fsid: "f", health, reasons: [] } } });

export const silentFor = (seconds: number, more: Partial<Sighting> = {}): Sighting => ({
  silentFor: seconds * 1000,
  agentSilentFor: seconds * 1000,
  steadyFor: 60_000,
  ...more,
});

export const reads = (power: "On" | "Off", askedAt = 100, answeringFor = 0): Power => ({
  power,
  askedAt,
  answeringFor,
});
export const DEAD_BMC: Power = { reason: "BmcUnreachable", message: "its BMC does not answer" };
