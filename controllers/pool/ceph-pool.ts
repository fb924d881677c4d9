import { type Condition, ready, stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import type { Pool } from "../../resources/pool.ts";
import type { View } from "../../runtime/mirror.ts";
import { cephObstacleIn } from "../ceph/health.ts";
import { verdictOfNodes } from "../reports.ts";

/** Whether every byte has the copies that were declared, and at least two. */
export function redundancyOf({ spec, status }: Pool): Condition | undefined {
  const { replicas, degraded, placementGroups } = status.ceph ?? {};
  if (!replicas) return undefined;
  const lacks = (reason: string, message: string): Condition => ({
    type: "Redundant",
    status: "False",
    reason,
    message,
  });
  const wayOut = replicas < (spec.replicas ?? 0) ? "add OSDs on further nodes" : "raise spec.replicas";
  if (replicas === 1) return lacks("NoRedundancy", `it has no redundancy: a failed disk loses data; ${wayOut}`);
  if (replicas < (spec.replicas ?? 0)) return lacks("TooFewNodes", `it keeps only ${replicas} copies; ${wayOut}`);
  if (degraded) {
    return lacks("Degraded", `${degraded} of ${placementGroups} placement groups lack a copy. See: kubectl get osds`);
  }
  return { type: "Redundant", status: "True", reason: "AllCopies", message: "" };
}

export function judgeCephPool(pool: Pool, view: View): Verdict {
  const { metadata, spec, status } = pool;
  const obstacle = cephObstacleIn(view);
  if (obstacle) return obstacle;
  const { id, generation, full, unavailable, placementGroups } = status.ceph ?? {};
  if (full) {
    const [cause, wayOut] =
      full === "Quota" ? [`its quota of ${spec.quota} is used up`, "raise spec.quota"] : ["an OSD is full", "add OSDs"];
    return stalled("Full", `${cause}, and writes wait. Delete Volumes or Snapshots, or ${wayOut}`);
  }
  if (status.problem) return stalled("CephProblem", status.problem);
  if (id === undefined || generation !== metadata.generation) return waiting("SettingUp", "Ceph is setting it up");
  if (unavailable) {
    const message = `${unavailable} of ${placementGroups} placement groups do not serve. See: kubectl get osds`;
    return waiting("Unavailable", message);
  }
  const verdict = verdictOfNodes(pool, "pools", view);
  return verdict.state === "Ready" ? ready("Ready", redundancyOf(pool)?.message) : verdict;
}

/** What a deleted Pool without Volumes waits for, if anything. */
export function cephPoolRemoval({ status }: Pool, view: View): Verdict | undefined {
  if (!status.ceph || status.ceph.removed) return undefined;
  return waiting("Deleting", cephObstacleIn(view)?.message ?? status.problem ?? "Ceph is deleting it");
}
