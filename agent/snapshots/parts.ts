import { dirname, join } from "node:path";
import { Pool } from "../../resources/pool.ts";
import type { Part, Snapshot } from "../../resources/snapshot.ts";
import type { View } from "../../runtime/mirror.ts";
import { CephDriver } from "../storage/ceph-driver.ts";
import type { Drivers } from "../storage/drivers.ts";
import { removeVolume } from "../storage/local-pool.ts";
import { type Rbd, SNAPSHOT_PREFIX } from "../storage/rbd.ts";

export interface Pools {
  mirror: View;
  drivers: Drivers;
}

export function driverOf(name: string, { mirror, drivers }: Pools) {
  const pool = mirror.get(Pool, { name });
  if (!pool) throw new Error(`there is no Pool ${name}`);
  return drivers.of(pool);
}

/** Undefined for a Local pool. */
export function rbdOf(pool: string, pools: Pools): Rbd | undefined {
  const driver = driverOf(pool, pools);
  return driver instanceof CephDriver ? driver.rbd : undefined;
}

/**
 * In a Local pool a part is a file that stands by itself and never changes, in a folder beside the Volumes'. Clones
 * are overlays on hard links to it, as they are on an Image's file.
 */
export const partFile = ({ metadata: { namespace, name, uid } }: Snapshot, part: Part): string =>
  join(
    dirname(dirname(part.source)),
    `${namespace}_${name.slice(0, 130)}_snapshot_${uid}`,
    `${uid}_${part.uid}.${part.firmware ? "fd" : "qcow2"}`,
  );

/** In Ceph a part is a snapshot of the Volume's image, whose name is this and a mark of the attempt. */
export const partPrefix = ({ metadata }: Snapshot): string => `${SNAPSHOT_PREFIX}${metadata.uid}.`;

/** Destroys a Snapshot's data, and all that attempts to take it have left. */
export async function removeParts(snapshot: Snapshot, pools: Pools): Promise<void> {
  const parts = snapshot.status.volumes ?? [];
  for (const part of parts) if (!part.shared) await removeVolume(partFile(snapshot, part));
  await Promise.all(
    parts.map((part) => part.shared && rbdOf(part.pool, pools)?.removeSnapshots(part.source, partPrefix(snapshot))),
  );
}
