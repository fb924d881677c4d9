import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { isReady, type Reconciled, verdictOf } from "../../resources/definition/conditions.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { FENCING } from "../../resources/fencing.ts";
import { GitSync } from "../../resources/git-sync.ts";
import type { Health } from "../../resources/health.ts";
import { kinds } from "../../resources/index.ts";
import { Network } from "../../resources/network.ts";
import { PROTECTED } from "../../resources/placement.ts";
import type { Objects } from "../access/objects.ts";
import { countBy, type Family, familiesOver, family, holds, type Labels, type Sample } from "./families.ts";

const reconciledKinds = kinds.filter(({ schema }) => schema.properties.status?.properties?.observedGeneration);

export const faultsIn = (health: Health | undefined, labels: Labels = {}): Sample[] =>
  (health?.faults ?? []).map(({ name, acknowledged = false, points }) => [
    { ...labels, fault: name, acknowledged: `${acknowledged}` },
    points,
  ]);

/** The Cluster itself, and the kinds that have no file of their own here. */
export function ofCluster(objects: Objects): Family[] {
  const cluster = objects.get(Cluster, { name: CLUSTER_NAME });
  const { health, primary, coordinators = [] } = cluster?.status ?? {};
  const ofWhole = familiesOver(cluster ? [cluster] : [], () => ({}));
  const ofCoordinators = familiesOver(coordinators, ({ name }) => ({ node: name }));
  const ofNetworks = familiesOver(objects.list(Network), ({ metadata }) => ({ network: metadata.name }));
  const ofSyncs = familiesOver(objects.list(GitSync), ({ metadata: { namespace = "", name } }) => ({
    namespace,
    gitsync: name,
  }));
  const standing = (kind: Kind): Sample[] =>
    countBy("state", ["Ready", "Reconciling", "Stalled"], objects.list(kind), (one) => {
      return verdictOf(one as Reconciled).state;
    }).map(([labels, count]) => [{ kind: kind.kind, ...labels }, count]);
  return [
    ofWhole("cluster_ready", "Whether the Cluster is Ready.", isReady),
    ofWhole("cluster_protected", "Whether N+1 holds.", (one) => holds(one, PROTECTED)),
    ofWhole("cluster_fencing", "Whether a node that died now would be fenced.", (one) => holds(one, FENCING)),
    ofWhole("cluster_maintenance", "Whether maintenance mode is on.", ({ spec }) => spec.maintenance === true),
    ofWhole("cluster_health_score", "100, less the points of the faults that count.", () => health?.score),
    family("cluster_fault_points", "The points of each fault of the Cluster.", () => faultsIn(health)),
    ofCoordinators("coordinator_primary", "Whether it is the primary.", ({ name }) => name === primary),
    ofCoordinators("coordinator_etcd_voting", "Whether its etcd votes.", ({ etcd }) => etcd && etcd === "Voting"),
    family("objects", "Objects of each kind, by where they stand.", () => reconciledKinds.flatMap(standing)),
    ofNetworks("network_ready", "Whether the Network is Ready.", isReady),
    ofSyncs("gitsync_ready", "Whether the GitSync is Ready.", isReady),
    ofSyncs("gitsync_suspended", "Whether it is suspended.", ({ spec }) => spec.suspend),
    ofSyncs("gitsync_held_changes", "Changes that wait to be confirmed.", ({ status }) => status.counts?.held ?? 0),
  ];
}
