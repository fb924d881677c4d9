import { stalled, type Verdict, verdictOf, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting, keyOf, ownersOf } from "../../resources/definition/metadata.ts";
import { type InlineVolume, inlineVolumes } from "../../resources/inline-volumes.ts";
import { namedVolumes } from "../../resources/machine.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import { hasEnded } from "../../resources/virtual-machine-instance.ts";
import { holdsFirmware, MADE_FOR, Volume } from "../../resources/volume.ts";
import { instancesByVolume } from "../../runtime/indexes.ts";
import type { View } from "../../runtime/mirror.ts";
import { holdOn } from "../snapshot/holds.ts";
import { volumeObstacle } from "../volume/obstacle.ts";

export const findVolume = (vm: VirtualMachine, name: string, view: View): Volume | undefined =>
  view.get(Volume, { namespace: vm.metadata.namespace, name });

/** What keeps a VM from having all the disks that it declares. */
export function diskObstacle(vm: VirtualMachine, view: View): Verdict | undefined {
  return [
    ...inlineVolumes(vm).map((inline) => inlineObstacle(vm, inline, view)),
    ...namedVolumes(vm).map((name) => namedObstacle(vm, name, view)),
  ].find(Boolean);
}

export function inlineObstacle(
  vm: VirtualMachine,
  { name, holds, spec }: InlineVolume,
  view: View,
): Verdict | undefined {
  const volume = findVolume(vm, name, view);
  if (!volume) return volumeObstacle(spec, vm.metadata.namespace, view);
  const made = volume.spec;
  const ours = volume.metadata.labels?.[MADE_FOR] === vm.metadata.uid;
  const alike =
    made.source?.firmware === spec.source?.firmware && (holds !== "disk" || made.source?.image === spec.source?.image);
  if (isDeleting(volume) || (ours && alike)) return attachObstacle(vm, volume, view);
  return stalled(
    "VolumeExists",
    `Volume ${name} exists already, ${ours ? "from another image" : "and was not made for this VM"}. ` +
      `Attach it with "volume: ${name}", give the disk another name, or delete that Volume`,
  );
}

export function namedObstacle(vm: VirtualMachine, name: string, view: View): Verdict | undefined {
  const volume = findVolume(vm, name, view);
  if (!volume)
    return waiting("VolumeNotFound", `waiting for Volume ${name}, which does not exist. Create it, or name another`);
  if (holdsFirmware(volume)) return stalled("WrongVolume", `Volume ${name} holds UEFI variables or a TPM; name a disk`);
  const owner = ownersOf(volume).find(({ kind, uid }) => kind === vm.kind && uid !== vm.metadata.uid);
  if (owner) {
    const message = `Volume ${name} is an inline disk of VM ${owner.name} and would be deleted with it. Take it out of that VM first`;
    return stalled("VolumeInUse", message);
  }
  if (inlineVolumes(vm).some((inline) => inline.name === name)) {
    return stalled("VolumeInUse", `Volume ${name} is also an inline disk of this VM; attach it once`);
  }
  if (volume.status.nodeName) return attachObstacle(vm, volume, view);
  return waiting("VolumeNotReady", `waiting for Volume ${name}: ${verdictOf(volume).message}`);
}

/** One writer per disk: a Volume is held by one VM at a time, whether that runs or not, unless it is shareable. */
function attachObstacle(vm: VirtualMachine, volume: Volume, view: View): Verdict | undefined {
  const { name } = volume.metadata;
  const holders = view.lookup(instancesByVolume, keyOf(volume.metadata));
  const other = holders.find(({ spec }) => spec.virtualMachine.uid !== vm.metadata.uid);
  if (other && !(volume.spec.shareable && volume.status.portable)) {
    const holder = other.spec.virtualMachine.name;
    return waiting(
      "VolumeInUse",
      `Volume ${name} is attached to VM ${holder}. Take it out of that VM, or set that VM's state to Disabled`,
    );
  }
  const open = holders.some((instance) => !hasEnded(instance) && instance.spec.virtualMachine.uid === vm.metadata.uid);
  const hold = !open && holdOn(volume, view);
  if (hold) return hold;
  // A VM that holds a deleted Volume can still start, which is the way to rescue its data.
  const held = holders.some(
    (instance) => !isDeleting(instance) && instance.spec.virtualMachine.uid === vm.metadata.uid,
  );
  return isDeleting(volume) && !held
    ? waiting("VolumeDeleting", `waiting for the deletion of Volume ${name} to finish`)
    : undefined;
}

/** What a VM says while one of its Volumes is not Ready. */
export function unfinishedVolume(name: string, volume: Volume | undefined): Verdict {
  const { state, reason, message } = volume ? verdictOf(volume) : waiting("Missing", "it does not exist");
  const detail = state === "Ready" || reason === "New" ? "" : `: ${message}`;
  return {
    state: state === "Stalled" ? state : "Reconciling",
    reason: "Provisioning",
    message: `waiting for Volume ${name}${detail}`,
  };
}
