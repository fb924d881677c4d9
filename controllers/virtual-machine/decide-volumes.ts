import { isDeepStrictEqual } from "node:util";
import { disowned, isDeleting, keyOf, ownedBy, ownersOf } from "../../resources/definition/metadata.ts";
import { type InlineVolume, inlineVolumes } from "../../resources/inline-volumes.ts";
import { oncePlugged } from "../../resources/live-changes.ts";
import { namedVolumes } from "../../resources/machine.ts";
import { isShared, Pool } from "../../resources/pool.ts";
import { bytesOf } from "../../resources/values/size.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import { type VirtualMachineInstance, volumesOf } from "../../resources/virtual-machine-instance.ts";
import { holdsOwnData } from "../../resources/virtual-machine-rules.ts";
import { HOLDS, MADE_FOR, poolOf, Volume } from "../../resources/volume.ts";
import { instancesByVolume } from "../../runtime/indexes.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { VOLUME_BUSY } from "../snapshot/holds.ts";
import { findVolume, inlineObstacle } from "./disks.ts";
import type { Write } from "./steps.ts";

const volumesByOwner = indexBy(Volume, (volume) => ownersOf(volume).map(({ uid }) => uid));

/** The Volumes that go when this VM does. */
export const ownedVolumes = ({ metadata }: VirtualMachine, view: View): Volume[] =>
  view
    .lookup(volumesByOwner, metadata.uid)
    .filter(
      (volume) =>
        volume.metadata.namespace === metadata.namespace && volume.metadata.labels?.[MADE_FOR] === metadata.uid,
    );

/** Deals with a Volume that the VM no longer declares inline. Editing a VM never deletes data: the disk is set free. */
export function shedVolume(vm: VirtualMachine, view: View): Write | undefined {
  const inline = inlineVolumes(vm).map(({ name }) => name);
  for (const volume of ownedVolumes(vm, view)) {
    const { name, labels = {} } = volume.metadata;
    if (inline.includes(name) || isDeleting(volume)) continue;
    const named = namedVolumes(vm).includes(name);
    if (!named && labels[HOLDS] === "firmware") continue;
    if (named || labels[HOLDS] !== "cdrom") return { step: "KeepVolume", volume: disowned(volume, vm.metadata.uid) };
    if (view.lookup(instancesByVolume, keyOf(volume.metadata)).length === 0) return { step: "DeleteVolume", volume };
  }
  return undefined;
}

/** Makes, takes back, grows or moves an inline Volume of this run. What can be put in live is made ahead. */
export function tendVolume(vm: VirtualMachine, instance: VirtualMachineInstance, view: View): Write | undefined {
  const attached = volumesOf(oncePlugged(vm, instance));
  const homeFor = ({ spec }: InlineVolume) =>
    isShared(view.get(Pool, { name: spec.pool })) ? undefined : instance.spec.nodeName;
  // Setting a disk's pool back is what calls its move off.
  const tendable = (inline: InlineVolume) => (inlineObstacle(vm, inline, view)?.reason ?? VOLUME_BUSY) === VOLUME_BUSY;
  return inlineVolumes(vm)
    .map((inline) => (inline.holds === "firmware" ? besideDisks(vm, inline, view) : inline))
    .filter((inline) => (attached.includes(inline.name) || inline.holds === "cdrom") && tendable(inline))
    .map((inline) => tend(vm, inline, findVolume(vm, inline.name, view), homeFor(inline)))
    .find(Boolean);
}

/** UEFI variables must not tie to a node a VM whose disks are all named Volumes in Ceph. */
function besideDisks(vm: VirtualMachine, variables: InlineVolume, view: View): InlineVolume {
  const volumes = namedVolumes(vm).map((name) => findVolume(vm, name, view));
  const [first] = volumes;
  if (!first || vm.spec.disks.some(holdsOwnData) || !volumes.every((one) => one?.status.portable)) return variables;
  const beside = { ...variables, spec: { ...variables.spec, pool: poolOf(first) } };
  return !findVolume(vm, variables.name, view) && inlineObstacle(vm, beside, view) ? variables : beside;
}

function tend(
  vm: VirtualMachine,
  inline: InlineVolume,
  volume: Volume | undefined,
  nodeName: string | undefined,
): Write | undefined {
  const { uid, namespace } = vm.metadata;
  if (!volume) {
    const labels = { [MADE_FOR]: uid, [HOLDS]: inline.holds };
    const metadata = { name: inline.name, namespace, labels, ownerReferences: [ownedBy(vm)] };
    return { step: "CreateVolume", volume: { metadata, spec: { ...inline.spec, nodeName } } };
  }
  if (isDeleting(volume)) return undefined;
  if (!ownersOf(volume).some((owner) => owner.uid === uid)) {
    const metadata = { ...volume.metadata, ownerReferences: [...ownersOf(volume), ownedBy(vm)] };
    return { step: "UpdateVolume", volume: { ...volume, metadata } };
  }
  const { size, limits, pool } = inline.spec;
  if (!isDeepStrictEqual(limits, volume.spec.limits))
    return { step: "UpdateVolume", volume: { ...volume, spec: { ...volume.spec, limits } } };
  if (volume.status.pool && volume.spec.pool !== pool) {
    return { step: "UpdateVolume", volume: { ...volume, spec: { ...volume.spec, pool } } };
  }
  const present = volume.spec.size ?? volume.status.size;
  if (!size || !present || bytesOf(size) <= bytesOf(present)) return undefined;
  return { step: "UpdateVolume", volume: { ...volume, spec: { ...volume.spec, size } } };
}
