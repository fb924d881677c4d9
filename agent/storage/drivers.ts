import { cephPoolName, isShared, type Pool } from "../../resources/pool.ts";
import type { Log } from "../../runtime/log.ts";
import { readDomains } from "../domains/observe.ts";
import type { Libvirt } from "../libvirt/libvirt.ts";
import { CephDriver } from "./ceph-driver.ts";
import { type Guests, LocalDriver } from "./local-driver.ts";
import { poolFolder } from "./local-pool.ts";
import type { RbdWorld } from "./rbd.ts";

type World = RbdWorld & { dir: string; libvirt: Libvirt; log: Log };

function guestsOf(libvirt: Libvirt): Guests {
  const usersOf = async (path: string) =>
    (await readDomains(libvirt, () => true)).filter(({ files }) => files.includes(path));
  return {
    userOf: async (path) => (await usersOf(path))[0]?.name,
    async grow(path, bytes) {
      for (const { uuid } of await usersOf(path)) {
        if (((await libvirt.find(uuid))?.state ?? "ShutOff") === "ShutOff") continue;
        await libvirt.resizeDisk(uuid, path, bytes);
        return true;
      }
      return false;
    },
  };
}

/** This node's driver for each Pool. */
export class Drivers {
  readonly #world: World;
  readonly #drivers = new Map<string, LocalDriver | CephDriver>();

  constructor(world: World) {
    this.#world = world;
  }

  of(pool: Pool): LocalDriver | CephDriver {
    const world = this.#world;
    const place = isShared(pool) ? cephPoolName(pool.metadata.name) : poolFolder(pool, world.dir);
    const key = `${pool.metadata.uid} ${place}`;
    const driver =
      this.#drivers.get(key) ??
      (isShared(pool)
        ? new CephDriver(place, world)
        : new LocalDriver(place, { ...world, guests: guestsOf(world.libvirt) }));
    this.#drivers.set(key, driver);
    return driver;
  }
}
