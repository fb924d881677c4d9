import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { Pool } from "../../resources/pool.ts";
import { minutes, seconds } from "../../runtime/clock.ts";
import type { View } from "../../runtime/mirror.ts";
import { reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { CephDriver } from "./ceph-driver.ts";
import { sweepImages } from "./rbd-images.ts";
import { clearTrash } from "./rbd-trash.ts";

const everyPool = (_changed: unknown, view: View) => referencesTo(view.all(Pool));

/** On the primary, clears each Ceph pool of the Images that are gone, and of the parents that no clone needs any more. */
export const importedImages = reconciler<Pool, Host>({
  name: "imported-images",
  for: Pool,
  concurrency: 4,
  watches: [
    watch(Image, everyPool, (now, before) => !!before && now?.spec.source.sha256 !== before.spec.source.sha256),
    watch(Cluster, everyPool, (now, before) => now?.status.primary !== before?.status.primary),
  ],
  async reconcile(pool, { drivers, findings, mirror, nodeName }) {
    const driver = drivers.of(pool);
    const isPrimary = mirror.get(Cluster, { name: CLUSTER_NAME })?.status.primary === nodeName;
    if (!(driver instanceof CephDriver) || !isPrimary || isDeleting(pool)) return {};
    const report = findings.get("pools", pool.metadata.name);
    if (!report || report.problem) return { again: seconds(10) };
    await sweepImages(driver.rbd, async () => (await mirror.client.list(Image)).items);
    return { again: (await clearTrash(driver.rbd)) ? minutes(10) : seconds(5) };
  },
});
