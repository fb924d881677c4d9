import { waiting } from "../../resources/definition/conditions.ts";
import { CLEANUP, isDeleting } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { isShared, Pool } from "../../resources/pool.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { bytesOf, formatSize } from "../../resources/values/size.ts";
import { poolOf, Volume } from "../../resources/volume.ts";
import { indexBy } from "../../runtime/informer.ts";
import { reconciler, referencesTo, watch, whenGone } from "../../runtime/reconciler.ts";
import { watchCeph } from "../ceph/health.ts";
import { namesOf, reportOn, verdictOfNodes } from "../reports.ts";
import { cephPoolRemoval, judgeCephPool, redundancyOf } from "./ceph-pool.ts";

function poolsHolding(volume: Volume): string[] {
  const { nodeName, nextCopy, oldCopy } = volume.status;
  return nodeName ? [poolOf(volume), nextCopy?.pool, oldCopy?.pool].filter((pool) => pool !== undefined) : [];
}
const poolsOfParts = ({ status }: Snapshot) => status.volumes?.map(({ pool }) => pool) ?? [];

const volumesByPool = indexBy(Volume, poolsHolding);
const snapshotsByPool = indexBy(Snapshot, poolsOfParts);
const named = (pools: string[]) => pools.map((name) => ({ name }));

export const pools = reconciler({
  name: "pools",
  for: Pool,
  watches: [
    watchCeph(Pool),
    watch(Node, (_node, view) => referencesTo(view.all(Pool))),
    watch(
      Volume,
      (volume) => named(poolsHolding(volume)),
      (now, before) => !now || !!before?.status.oldCopy || !!before?.status.nextCopy,
    ),
    watch(Snapshot, (snapshot) => named(poolsOfParts(snapshot)), whenGone),
  ],
  reconcile(pool, { mirror }) {
    if (isDeleting(pool)) {
      const volumes = mirror.lookup(volumesByPool, pool.metadata.name);
      const snapshots = mirror.lookup(snapshotsByPool, pool.metadata.name);
      if (volumes.length + snapshots.length === 0) {
        const verdict = cephPoolRemoval(pool, mirror);
        return verdict ? { verdict, status: { emptied: true } } : { release: CLEANUP };
      }
      const held = volumes.length > 0 ? namesOf(volumes) : `the Snapshots ${namesOf(snapshots)}`;
      const message = `it takes no new Volumes, and goes when these have been deleted: ${held}`;
      return { verdict: waiting("Deleting", message) };
    }
    if (isShared(pool)) {
      const redundancy = redundancyOf(pool);
      return { verdict: judgeCephPool(pool, mirror), conditions: redundancy ? [redundancy] : [] };
    }
    const reports = mirror.all(Node).map((node) => reportOn(pool, "pools", node));
    const total = (field: "capacity" | "available") => {
      const sizes = reports.flatMap((report) => report?.[field] ?? []);
      return sizes.length > 0 ? formatSize(sizes.reduce((sum, size) => sum + bytesOf(size), 0)) : undefined;
    };
    return {
      verdict: verdictOfNodes(pool, "pools", mirror),
      // A capacity that was once known stays, because it is what keeps spec.path from changing under Volumes.
      status: { capacity: total("capacity") ?? pool.status.capacity, available: total("available") },
    };
  },
});
