import { verdictOf } from "../definition/conditions.ts";
import { dictionary, time } from "../definition/fields.ts";
import { defineKind, type ObjectOf } from "../definition/kind.ts";
import { Node } from "../node.ts";
import { identityOf, type View } from "./view.ts";

const NodeMetrics = defineKind({
  group: "metrics.k8s.io",
  version: "v1beta1",
  kind: "NodeMetrics",
  plural: "nodes",
  description: "What a node uses, for kubectl top.",
  namespaced: false,
  fields: {
    timestamp: time("When this was measured."),
    usage: dictionary("The cpu and memory that the host and its guests use."),
  },
});

export const nodeMetricsView: View<Node, ObjectOf<typeof NodeMetrics>> = {
  kind: NodeMetrics,
  source: Node,
  instead: "The node's agent measures these",
  show(node) {
    const { usage } = node.status;
    // The last report of a node that has fallen silent says nothing about now.
    if (!usage || verdictOf(node).state !== "Ready") return undefined;
    return {
      metadata: identityOf(node),
      timestamp: usage.time,
      usage: { cpu: `${usage.cpuMillis}m`, memory: usage.memory },
    };
  },
};
