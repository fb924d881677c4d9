import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { isDeleting } from "../resources/definition/metadata.ts";
import { OSD } from "../resources/osd.ts";
import { cephPoolName, DEFAULT_POOL, isShared, Pool } from "../resources/pool.ts";
import type { Client } from "../runtime/client.ts";
import { exists, writeAtomically } from "../runtime/files.ts";
import { run } from "../runtime/process.ts";
import { wayInto } from "./exec.ts";
import { type Lab, STORAGE_NETWORK } from "./lab.ts";
import { disksOf } from "./node/disks.ts";
import { notReady } from "./readiness.ts";

export const CEPH_PROGRAMS = {
  ceph: "ceph-common",
  "ceph-mon": "ceph-mon",
  "ceph-mgr": "ceph-mgr",
  "ceph-osd": "ceph-osd",
  losetup: "mount",
};

/** Gives a new lab an OSD on each node, makes its default Pool Ceph, and adds the Pool "local". Returns what is left. */
export async function provideCeph(lab: Lab, client: Client): Promise<string | undefined> {
  if (await exists(lab.cephProvided)) return undefined;
  if (!(await client.find(Pool, { name: "local" }))) {
    await client.patch(Cluster, { name: CLUSTER_NAME }, { spec: { ceph: { network: STORAGE_NETWORK } } });
    await client.create(Pool, { metadata: { name: "local" }, spec: { type: "Local" } });
  }
  const osds = [];
  for (const node of await lab.nodes()) {
    const metadata = { name: `${node.name}-disk` };
    const spec = { nodeName: node.name, device: disksOf(node)[0]?.link };
    osds.push((await client.find(OSD, metadata)) ?? (await client.create(OSD, { metadata, spec })));
  }
  const pool = await client.find(Pool, { name: DEFAULT_POOL });
  if (pool && !isShared(pool)) {
    if (!isDeleting(pool)) await client.delete(Pool, pool.metadata);
    return "the Pool default is still Local";
  }
  // A pool that is made before all OSDs are up begins with fewer copies.
  const obstacle = osds.map(notReady).find(Boolean);
  if (obstacle) return obstacle;
  if (!pool) await client.create(Pool, { metadata: { name: DEFAULT_POOL }, spec: { type: "Ceph" } });
  await writeAtomically(lab.cephProvided, "");
  return undefined;
}

/** What keeps Ceph from being whole. An OSD whose disk has failed is no obstacle. */
export async function cephObstacle(lab: Lab, client: Client): Promise<string | undefined> {
  const { ceph, primary } = (await client.get(Cluster, { name: CLUSTER_NAME })).status;
  const absent = ceph?.monitors?.find(({ inQuorum }) => !inQuorum);
  if (absent) return `the monitor on ${absent.name} is not in the quorum`;
  const osds = (await client.list(OSD)).items.filter(({ status }) => status.disk?.state === "Formatted");
  const down = osds.find((osd) => !isDeleting(osd) && !osd.status.ceph?.up);
  if (down) return notReady(down) ?? `OSD ${down.metadata.name} is down`;
  if (!(await client.find(Pool, { name: DEFAULT_POOL }))?.status.ceph) return undefined;
  // After a restart the stored statuses still say Ready, so the pool itself must answer too. Listing asks every group.
  const list = ["rados", "--pool", cephPoolName(DEFAULT_POOL), "--namespace", "none", "ls"];
  await run("nsenter", [...(await wayInto(lab, `${primary}`)), "timeout", "10", ...list]);
  return undefined;
}
