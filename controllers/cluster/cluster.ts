import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { isReady, ready, stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { IN_MAINTENANCE } from "../../resources/health.ts";
import { Node } from "../../resources/node.ts";
import { reconciler, watch } from "../../runtime/reconciler.ts";
import { cephConditions, cephVerdict } from "../ceph/health.ts";
import { namesOf } from "../reports.ts";

function judge(cluster: Cluster, nodes: Node[]): Verdict {
  const { spec, status } = cluster;
  const { coordinators = [], floatingAddresses = [] } = status;
  const down = nodes.filter((node) => !isReady(node));
  if (down.length > 0) {
    return waiting("NodesNotReady", `not ready: ${namesOf(down)}. See: kubectl get nodes.skerry.dev -o wide`);
  }
  const absent = coordinators.find(({ etcd }) => etcd && etcd !== "Voting");
  if (absent) return waiting(`Etcd${absent.etcd}`, `etcd on ${absent.name} does not vote; see Skerry's log there`);
  for (const address of Object.values(spec.floatingAddresses ?? {})) {
    const held = floatingAddresses.find((each) => each.address === address);
    if (!held) return waiting("TakingAddress", `the primary has yet to take ${address}`);
    if (held.problem) return stalled("FloatingAddressFailed", `the floating address ${address}: ${held.problem}`);
  }
  const unfit = nodes.find((node) => node.status.ceph?.problem);
  if (unfit) return stalled("CephNodeProblem", `${unfit.metadata.name}: ${unfit.status.ceph?.problem}`);
  const ofCeph = cephVerdict(cluster);
  if (ofCeph) return ofCeph;
  const count = coordinators.length;
  if (count % 2 === 0 && coordinators[0]?.etcd) {
    return ready("Ready", `${count} coordinators are no safer than ${count - 1}; add or remove one`);
  }
  return ready("Ready", nodes.length > 0 ? "" : "no node has joined yet");
}

const withMaintenance = ({ spec }: Cluster, verdict: Verdict): Verdict =>
  spec.maintenance ? { ...verdict, message: [IN_MAINTENANCE, verdict.message].filter(Boolean).join("; ") } : verdict;

export const cluster = reconciler({
  name: "cluster",
  for: Cluster,
  watches: [watch(Node, () => [{ name: CLUSTER_NAME }])],
  reconcile(cluster, { mirror }) {
    const nodes = mirror.all(Node);
    return {
      status: { nodes: nodes.length, readyNodes: nodes.filter(isReady).length },
      verdict: withMaintenance(cluster, judge(cluster, nodes)),
      conditions: cephConditions(cluster),
    };
  },
});
