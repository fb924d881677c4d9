import { isVerdict, ready, stalled, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting, keyOf } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { Pool } from "../../resources/pool.ts";
import { bytesOf, formatSize } from "../../resources/values/size.ts";
import { VirtualMachineInstance, volumesOf } from "../../resources/virtual-machine-instance.ts";
import { lackOfRoom, poolOf, Volume } from "../../resources/volume.ts";
import { seconds } from "../../runtime/clock.ts";
import { instancesByVolume } from "../../runtime/indexes.ts";
import type { View } from "../../runtime/mirror.ts";
import { type Outcome, reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import type { Disk, PoolDriver } from "./pool-driver.ts";
import { makeFromSource } from "./sources.ts";

const RECHECK = seconds(30);

const unmade = (_changed: unknown, view: View) => referencesTo(view.all(Volume).filter(({ status }) => !status.path));

/** Makes, grows, measures and deletes the Volumes that were given to this node. */
export const volumes = reconciler<Volume, Host>({
  name: "volumes",
  for: Volume,
  // Each driver limits its own work, so that a pool that hangs holds up no other.
  concurrency: 1024,
  reportsFailures: true,
  watches: [
    watch(Image, unmade),
    watch(Pool, unmade),
    watch(
      VirtualMachineInstance,
      ({ metadata: { namespace }, spec }) => volumesOf(spec.machine).map((name) => ({ namespace, name })),
      (now, before) => !!before && now?.metadata.generation !== before.metadata.generation,
    ),
  ],
  absent: async (volume, { copies }) => copies.forget(volume),
  listen({ images, copies, mirror }, enqueue) {
    copies.onNews((volume) => enqueue([volume]));
    images.onChange(() => enqueue(unmade(undefined, mirror)));
  },
  async reconcile(volume, context) {
    const { mirror, drivers } = context;
    const { spec, status } = volume;
    const copying = context.copies.pursue(volume, context);
    if (copying) return copying;
    const pool = mirror.get(Pool, { name: poolOf(volume) });
    if (isDeleting(volume) && (pool || !status.path)) return remove(volume, pool && drivers.of(pool), mirror);
    if (!pool) return { verdict: waiting("PoolNotFound", `waiting for Pool ${poolOf(volume)}, which does not exist`) };

    const driver: PoolDriver = drivers.of(pool);
    const disk = status.path
      ? ((await driver.find(status.path)) ?? lost(volume))
      : (lackOfRoom(pool) ?? (await makeFromSource(volume, driver, context)));
    if (isVerdict(disk)) return { verdict: disk, again: seconds(disk.state === "Stalled" ? 5 : 1) };

    const bytes = Math.max(disk.bytes, bytesOf(spec.size ?? "0Mi"));
    if (bytes > disk.bytes) {
      const holders = mirror.lookup(instancesByVolume, keyOf(volume.metadata));
      const obstacle = holders.some((holder) => holder.spec.departure)
        ? waiting("Moving", "it grows once its VM has finished moving")
        : (unbooked(volume) ?? lackOfRoom(pool));
      if (obstacle) return { verdict: obstacle, again: seconds(5) };
      await driver.grow(disk.path, bytes);
    }
    const facts = {
      path: disk.path,
      pool: pool.metadata.name,
      size: formatSize(bytes),
      used: useToReport(volume, disk),
    };
    return { verdict: ready("Ready"), status: facts, again: RECHECK };
  },
});

function unbooked({ spec, status }: Volume) {
  if (bytesOf(status.bookedSize ?? "0Mi") >= bytesOf(spec.size ?? "0Mi")) return undefined;
  const wayOut = "If this lasts, delete Volumes or raise the Cluster's spec.placement.storageOvercommit";
  return waiting(
    "WaitingForSpace",
    `it grows to ${spec.size} once Pool ${spec.pool} has that space to book. ${wayOut}`,
  );
}

/** An empty disk in the place of a lost one would hide the loss. */
const lost = ({ status }: Volume) =>
  status.portable
    ? stalled("ImageMissing", `Ceph has no RBD image ${status.path} any more. Restore it; Skerry makes no new one`)
    : stalled("FileMissing", `${status.path} is gone. Mount its pool or restore the file; Skerry makes no new one`);

/** Small changes are left out, or every busy guest would keep the API busy too. */
function useToReport({ status }: Volume, { used }: Disk): string | undefined {
  const known = status.used && bytesOf(status.used);
  return used === undefined || (known && Math.abs(used - known) < known / 50) ? status.used : formatSize(used);
}

async function remove(volume: Volume, driver: PoolDriver | undefined, view: View): Promise<Outcome<Volume>> {
  const { removed, released, attachedTo } = volume.status;
  if (removed) return {};
  const [here] = view.lookup(instancesByVolume, keyOf(volume.metadata));
  const vm = here?.spec.virtualMachine.name ?? attachedTo?.[0];
  if (vm) {
    const message = `it is attached to VM ${vm}, and goes once it is taken out of that VM, or that VM is deleted or Disabled`;
    return { verdict: waiting("Deleting", message) };
  }
  // This node knows only its own instances, Snapshots and Volumes.
  if (!released) return {};
  const obstacle = await driver?.remove(volume);
  if (obstacle) return { verdict: obstacle, again: seconds(5) };
  return { verdict: waiting("Deleting", "its data is gone"), status: { removed: true, path: undefined } };
}
