import type { PoolDriver } from "../../agent/storage/pool-driver.ts";
import { cephPoolName, isShared, type Pool } from "../../resources/pool.ts";
import type { Volume } from "../../resources/volume.ts";
import { seconds, sleep } from "../../runtime/clock.ts";
import type { Process } from "../engine/process.ts";
import type { Site } from "../site.ts";
import { DISK_BYTES } from "./libvirt.ts";

/** Resolves once a process has Ceph's answer, as `rbd` would. */
export async function reachCeph({ machine, clock, world }: Process, { ceph }: Site): Promise<void> {
  await sleep(clock, world.dice.between(20, 150));
  for (const began = clock.elapsed(); !ceph.hears(machine); await sleep(clock, 500)) {
    if (clock.elapsed() - began > seconds(15)) throw new Error("rbd did not finish within 15 s");
  }
  if (ceph.map.blocklist.has(machine.address)) throw new Error("rbd failed: (108) Cannot send after shutdown");
}

/** A disk is only a name: an image in Ceph, or a file on one node. */
export function poolDriverOf(process: Process, pool: Pool, site: Site): PoolDriver {
  const { machine, clock } = process;
  const shared = isShared(pool);
  const disks = shared ? site.ceph.images : site.server(machine.name).files;
  const folder = shared ? cephPoolName(pool.metadata.name) : `/pools/${pool.metadata.name}`;
  const pathOf = ({ metadata }: Volume) => `${folder}/${metadata.name}.${metadata.uid.slice(0, 8)}`;
  const reach = () => (shared ? reachCeph(process, site) : sleep(clock, 5));
  return {
    async make(volume) {
      process.step();
      await reach();
      disks.add(pathOf(volume));
      return { path: pathOf(volume), bytes: DISK_BYTES };
    },
    async find(path) {
      await reach();
      return disks.has(path) ? { path, bytes: DISK_BYTES } : undefined;
    },
    grow: async (path) => process.world.fail("Crash", `${path} is to grow, which has no model`),
    async remove(volume) {
      process.step();
      await reach();
      if (disks.delete(pathOf(volume))) process.log.info(`destroys ${pathOf(volume)}`);
      return undefined;
    },
  };
}
