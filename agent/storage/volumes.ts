import { ready, stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting, keyOf } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { Pool } from "../../resources/pool.ts";
import { bytesOf, formatSize } from "../../resources/values/size.ts";
import { VirtualMachineInstance, volumesOf } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import { seconds } from "../../runtime/clock.ts";
import { exists } from "../../runtime/files.ts";
import { instancesByVolume } from "../../runtime/indexes.ts";
import type { View } from "../../runtime/mirror.ts";
import { type Context, type Outcome, reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import { observe, readDomains } from "../domains/observe.ts";
import type { Host } from "../host.ts";
import { diskBytes } from "./disk-format.ts";
import {
  growDisk,
  makeDisk,
  makeFolder,
  makeVariableStore,
  poolFolder,
  removeVolume,
  volumeFile,
} from "./local-pool.ts";

const RECHECK = seconds(30);

const unmade = (_changed: unknown, view: View) => referencesTo(view.all(Volume).filter(({ status }) => !status.path));

/** Makes, grows and deletes the Volumes that were given to this node. */
export const volumes = reconciler<Volume, Host>({
  name: "volumes",
  for: Volume,
  concurrency: 4,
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
  listen({ images, mirror }, enqueue) {
    images.onChange(() => enqueue(unmade(undefined, mirror)));
  },
  async reconcile(volume, context) {
    const { spec, status } = volume;
    const pool = context.mirror.get(Pool, { name: spec.pool });
    const path = status.path ?? (pool && volumeFile(poolFolder(pool, context.dir), volume));
    if (isDeleting(volume)) return remove(volume, path, context);
    if (!path) return { verdict: waiting("PoolNotFound", `waiting for Pool ${spec.pool}, which does not exist`) };

    if (!(await exists(path))) {
      // An empty disk in the place of a lost one would hide the loss.
      const lost = stalled(
        "FileMissing",
        `${path} is gone. Mount its pool or restore the file; Skerry makes no new one`,
      );
      const obstacle = status.path ? lost : await make(volume, path, context);
      if (obstacle) return { verdict: obstacle, again: seconds(5) };
    }
    if (spec.size && bytesOf(spec.size) > (await diskBytes(path))) {
      const holders = context.mirror.lookup(instancesByVolume, keyOf(volume.metadata));
      if (holders.some((holder) => holder.spec.departure)) {
        return { verdict: waiting("Moving", "it grows once its VM has finished moving") };
      }
      await grow(volume, path, bytesOf(spec.size), context);
    }
    return { verdict: ready("Ready"), status: { path, size: formatSize(await diskBytes(path)) }, again: RECHECK };
  },
});

async function make(
  { spec }: Volume,
  path: string,
  { mirror, images, run }: Context & Host,
): Promise<Verdict | undefined> {
  const { image: name, firmware } = spec.source ?? {};
  const image = name && mirror.get(Image, { name });
  const base = image ? await images.find(image) : undefined;
  if (name && !base) return waiting("ImageNotReady", `waiting for Image ${name} to be on this node`);
  await makeFolder(path);
  if (firmware) await makeVariableStore(path);
  else
    await makeDisk(path, Math.max(bytesOf(spec.size ?? "0Mi"), bytesOf(formatSize(base?.bytes ?? 0))), base?.path, run);
  return undefined;
}

async function grow(
  { metadata }: Volume,
  path: string,
  bytes: number,
  { mirror, libvirt, run }: Context & Host,
): Promise<void> {
  const [holder] = mirror.lookup(instancesByVolume, keyOf(metadata));
  const domain = holder && (await observe(libvirt, holder.spec.uuid));
  // Should a guest open the file in between, QEMU's lock on it refuses qemu-img.
  if (domain && domain.state !== "ShutOff" && domain.files.includes(path))
    await libvirt.resizeDisk(domain.uuid, path, bytes);
  else await growDisk(path, bytes, run);
}

async function remove(
  volume: Volume,
  path: string | undefined,
  { mirror, libvirt }: Context & Host,
): Promise<Outcome<Volume>> {
  if (volume.status.removed) return {};
  const [holder] = mirror.lookup(instancesByVolume, keyOf(volume.metadata));
  if (holder) {
    const vm = holder.spec.virtualMachine.name;
    return {
      verdict: waiting(
        "Deleting",
        `it is attached to VM ${vm}, and goes once that VM is deleted, Disabled or restarted without it`,
      ),
    };
  }
  if (path) {
    const user = (await readDomains(libvirt, () => true)).find(({ files }) => files.includes(path));
    if (user) {
      const message = `libvirt's domain ${user.name} uses its file. It goes once that domain is stopped and undefined`;
      return { verdict: waiting("Deleting", message), again: seconds(5) };
    }
    await removeVolume(path);
  }
  return { verdict: waiting("Deleting", "its data is gone"), status: { removed: true, path: undefined } };
}
