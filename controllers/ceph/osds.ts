import { osdSecret } from "../../resources/ceph.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { Secret } from "../../resources/core/secret.ts";
import { ready, stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { CLEANUP, isDeleting } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { ABANDONED, isAbandoned } from "../../resources/node-removal.ts";
import { isClaimed, OSD } from "../../resources/osd.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import { nodeTrouble } from "../reports.ts";
import { cephObstacleIn, watchCeph } from "./health.ts";
import { keepKeys, newKey } from "./keys.ts";

export const osdsByNode = indexBy(OSD, ({ spec }) => [spec.nodeName]);

function judge({ metadata, spec, status: { disk, ceph } }: OSD, view: View): Verdict {
  const node = view.get(Node, { name: spec.nodeName });
  const trouble = nodeTrouble(spec.nodeName, view);
  if (view.get(Cluster, { name: CLUSTER_NAME })?.spec.ceph?.external) {
    return stalled("ExternalCeph", "this cluster uses an external Ceph, whose disks are not Skerry's; delete this OSD");
  }
  if (!node) return waiting("NodeNotFound", `there is no node ${spec.nodeName}; join it, or delete this OSD`);
  if (!disk) return waiting("Inspecting", trouble ?? `waiting for ${spec.nodeName} to look at the disk`);
  if (disk.problem) return stalled(disk.state === "Refused" ? "DiskRefused" : "DiskFailed", disk.problem);
  const obstacle = cephObstacleIn(view);
  if (obstacle) return obstacle;
  if (ceph?.problem) return stalled("CephProblem", ceph.problem);
  const delay = trouble ?? node.status.ceph?.problem;
  if (disk.state === "Claimed") return waiting("Formatting", delay ?? `${spec.nodeName} is formatting the disk`);
  if (!ceph?.up)
    return waiting("Down", delay ?? `its daemon is not up; its log is in /var/log/ceph on ${spec.nodeName}`);
  if (ceph.generation !== metadata.generation || ceph.in !== (spec.state === "In")) {
    return waiting("Applying", "Ceph is taking up the settings");
  }
  const left = !ceph.in && ceph.placementGroups;
  return ready("Ready", left ? `it is out, and still holds ${left} placement groups` : "");
}

/** What a deleted OSD waits for, if anything. */
function removalObstacle(osd: OSD, view: View): Verdict | undefined {
  const { spec, status } = osd;
  const { removal, problem, placementGroups = 0 } = status.ceph ?? {};
  // Neither Ceph nor the disk is touched before the disk is claimed and Ceph has had a quorum.
  const founded = view.get(Cluster, { name: CLUSTER_NAME })?.status.ceph?.fsid;
  if (!status.ceph && (!isClaimed(osd) || !founded)) return undefined;
  if (removal === "Removed") {
    const node = view.get(Node, { name: spec.nodeName });
    if (status.disk?.state === "Released" || !node || isAbandoned(node) || isAbandoned(osd)) return undefined;
    const giveUp = `If it is off for good: kubectl annotate node ${spec.nodeName} ${ABANDONED}=true`;
    return waiting("Releasing", `waiting for ${spec.nodeName} to clear the disk. ${giveUp}`);
  }
  if (removal === "Held") return cephObstacleIn(view) ?? stalled("DeletionHeld", problem ?? "");
  const progress =
    removal === "Empty" ? "Ceph is forgetting it" : `${placementGroups} placement groups are left to move`;
  return cephObstacleIn(view) ?? waiting("Draining", problem ?? progress);
}

export const osds = reconciler({
  name: "osds",
  for: OSD,
  watches: [watchCeph(OSD), watch(Node, ({ metadata }, view) => referencesTo(view.lookup(osdsByNode, metadata.name)))],
  reads: [Secret],
  async reconcile(osd, { mirror }) {
    if (isDeleting(osd)) {
      const verdict = removalObstacle(osd, mirror);
      return verdict ? { verdict } : { release: CLEANUP };
    }
    if (osd.status.disk?.state === "Claimed" && osd.status.ceph?.id === undefined) {
      await keepKeys(mirror, osdSecret(osd.metadata.uid), osd, { osd: newKey() });
    }
    return { verdict: judge(osd, mirror) };
  },
});
