import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { isReady, ready, waiting } from "../../resources/definition/conditions.ts";
import { Node } from "../../resources/node.ts";
import { reconciler, watch } from "../../runtime/reconciler.ts";
import { namesOf } from "../reports.ts";

export const cluster = reconciler({
  name: "cluster",
  for: Cluster,
  watches: [watch(Node, () => [{ name: CLUSTER_NAME }])],
  reconcile(_cluster, { mirror }) {
    const nodes = mirror.all(Node);
    const down = nodes.filter((node) => !isReady(node));
    return {
      status: { nodes: nodes.length, readyNodes: nodes.length - down.length },
      verdict:
        down.length > 0
          ? waiting("NodesNotReady", `not ready: ${namesOf(down)}. See: kubectl get nodes.skerry.dev -o wide`)
          : ready("Ready", nodes.length > 0 ? "" : "no node has joined yet"),
    };
  },
});
