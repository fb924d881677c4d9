import { isDeepStrictEqual } from "node:util";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { type Condition, stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { some } from "../../resources/values/lists.ts";
import type { View } from "../../runtime/mirror.ts";
import { referencesTo, watch } from "../../runtime/reconciler.ts";

const reasonsOf = ({ status }: Cluster): string => some(status.ceph?.reasons.map(({ message }) => message) ?? []);

/** Why nothing can be done in Ceph now. */
export function cephObstacle(cluster: Cluster | undefined): Verdict | undefined {
  const { cephSetup, ceph } = cluster?.status ?? {};
  if (!cluster || !cephSetup) {
    return waiting("NoCeph", "the cluster has no Ceph; add an OSD, or name an external one in the Cluster's spec.ceph");
  }
  if (cephSetup.problem) return stalled("CephNotSetUp", cephSetup.problem);
  if (!ceph?.fsid && !(ceph && cluster.spec.ceph?.external)) {
    return waiting("StartingCeph", "waiting for Ceph's monitors to meet");
  }
  return ceph.health === "Unknown" ? waiting("CephUnreachable", reasonsOf(cluster)) : undefined;
}

export const cephObstacleIn = (view: View) => cephObstacle(view.get(Cluster, { name: CLUSTER_NAME }));

/** Gives all objects of a kind a pass when `cephObstacle` changes. */
export const watchCeph = (kind: Kind) =>
  watch(
    Cluster,
    (_cluster, view) => referencesTo(view.all(kind)),
    (current, previous) => !isDeepStrictEqual(cephObstacle(current), cephObstacle(previous)),
  );

/** What Ceph has against the Cluster being Ready. A warning is not enough: guests run through one. */
export function cephVerdict(cluster: Cluster): Verdict | undefined {
  if (!cluster.status.cephSetup) return undefined;
  const failing = cluster.status.ceph?.health === "Error";
  return cephObstacle(cluster) ?? (failing ? stalled("CephError", `Ceph: ${reasonsOf(cluster)}`) : undefined);
}

export function cephConditions(cluster: Cluster): Condition[] {
  const health = cluster.status.ceph?.health;
  if (!health) return [];
  const status = health === "OK" ? "True" : health === "Unknown" ? "Unknown" : "False";
  return [{ type: "CephHealthy", status, reason: health, message: reasonsOf(cluster) }];
}
