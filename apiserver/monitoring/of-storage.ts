import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { isReady } from "../../resources/definition/conditions.ts";
import { OSD } from "../../resources/osd.ts";
import { Pool } from "../../resources/pool.ts";
import type { Objects } from "../access/objects.ts";
import { bytesIn, countBy, type Family, familiesOver, family } from "./families.ts";
import { wordsOf } from "./words.ts";

/** The Pools, and Ceph as the steward last found it. */
export function ofStorage(objects: Objects): Family[] {
  const { ceph } = objects.get(Cluster, { name: CLUSTER_NAME })?.status ?? {};
  const ofCeph = familiesOver(ceph ? [ceph] : [], () => ({}));
  const ofMonitors = familiesOver(ceph?.monitors ?? [], ({ name }) => ({ monitor: name }));
  const ofOsds = familiesOver(objects.list(OSD), ({ metadata, spec }) => ({ osd: metadata.name, node: spec.nodeName }));
  const ofPools = familiesOver(objects.list(Pool), ({ metadata, spec }) => ({ pool: metadata.name, type: spec.type }));
  return [
    ofPools("pool_ready", "Whether the Pool is Ready.", isReady),
    ofPools("pool_capacity_bytes", "What it can hold, before copies.", ({ status }) => bytesIn(status.capacity)),
    ofPools("pool_available_bytes", "How much more it can hold.", ({ status }) => bytesIn(status.available)),

    family("ceph_health", "1 for Ceph's own verdict, and 0 for the others.", () =>
      ceph ? countBy("health", wordsOf(Cluster, "ceph", "health"), [ceph], ({ health }) => health) : [],
    ),
    ofCeph("ceph_capacity_bytes", "The size of all OSDs that are up.", ({ capacity }) => bytesIn(capacity)),
    ofCeph("ceph_used_bytes", "What is used of that, all copies counted.", ({ used }) => bytesIn(used)),
    ofMonitors("ceph_monitor_in_quorum", "Whether the monitor takes part.", ({ inQuorum }) => inQuorum),
    ofOsds("ceph_osd_up", "Whether the OSD's daemon takes part.", ({ status }) => status.ceph?.up),
    ofOsds("ceph_osd_in", "Whether Ceph places data on it.", ({ status }) => status.ceph?.in),
    ofOsds("ceph_osd_capacity_bytes", "The size of its disk.", ({ status }) => bytesIn(status.disk?.size)),
    ofOsds("ceph_osd_used_bytes", "How much of that is used.", ({ status }) => bytesIn(status.ceph?.used)),
    ofPools("ceph_pool_replicas", "The copies that it keeps.", ({ status }) => status.ceph?.replicas),
    ofPools("ceph_pool_pgs", "Its placement groups.", ({ status }) => status.ceph?.placementGroups),
    ofPools("ceph_pool_degraded_pgs", "Those that lack a copy.", ({ status }) => status.ceph?.degraded),
    ofPools("ceph_pool_unavailable_pgs", "Those that cannot be used.", ({ status }) => status.ceph?.unavailable),
    ofPools("ceph_pool_full", "Whether its writes wait for room.", ({ status: { ceph } }) => ceph && !!ceph.full),
  ];
}
