import { isReady, stalled, type Verdict } from "../../resources/definition/conditions.ts";
import { placesOf } from "../../resources/hardware.ts";
import { inlineVolumes } from "../../resources/inline-volumes.ts";
import { MOST_DISKS, type VirtualMachine } from "../../resources/virtual-machine.ts";
import { isCalledOff, type Machine, type VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { tiedTo } from "../../resources/volume.ts";
import type { View } from "../../runtime/mirror.ts";
import { findVolume, inlineObstacle, namedObstacle, unfinishedVolume } from "./disks.ts";
import { disksOf } from "./machine.ts";

type Instance = VirtualMachineInstance;
type Disk = Machine["disks"][number];

const isUp = (instance: Instance) => !isCalledOff(instance) && ["Running", "Paused"].includes(instance.status.phase);

/** SATA cannot be plugged, and SCSI only into the controller that a guest has when it has such a disk. */
const isPluggable = ({ type, bus }: Disk, { disks }: Machine) =>
  type === "Disk" && (bus === "virtio" || (bus === "scsi" && disks.some((disk) => disk.bus === "scsi")));

function bootDisk({ disks, bootOrder }: Machine): string | undefined {
  const names = disks.filter(({ type }) => type === "Disk").map(({ name }) => name);
  return bootOrder?.find((name) => names.includes(name)) ?? names[0];
}

/** Puts a disk where the VM lists it, but never ahead of the first, which the guest may have booted from. */
function inserted(disks: Disk[], disk: Disk, vm: VirtualMachine): Disk[] {
  const rank = (one: Disk) => vm.spec.disks.findIndex(({ name }) => name === one.name);
  const first = disks.findIndex(({ type }) => type === "Disk");
  const next = disks.findIndex((other, index) => index > first && rank(other) > rank(disk));
  return next < 0 ? [...disks, disk] : disks.toSpliced(next, 0, disk);
}

/** The disks that a running guest is to lose. Never the one that it booted from. */
function unwanted(vm: VirtualMachine, machine: Machine): Disk[] {
  const boot = bootDisk(machine);
  const declared = disksOf(vm);
  return machine.disks.filter(
    (disk) =>
      disk.leaving ||
      (isPluggable(disk, machine) &&
        disk.name !== boot &&
        !declared.some(({ name, volume }) => name === disk.name || volume === disk.volume)),
  );
}

/** The declared disks that a running guest lacks and can be given, at the latest when the unwanted ones have gone. */
export function disksToPlug(vm: VirtualMachine, instance: Instance): Disk[] {
  if (!isUp(instance)) return [];
  const { machine } = instance.spec;
  const staying = machine.disks.filter(({ leaving }) => !leaving);
  return disksOf(vm).filter(
    (disk) =>
      isPluggable(disk, machine) && !staying.some(({ name, volume }) => name === disk.name || volume === disk.volume),
  );
}

/** The machine as it will be without a restart. */
export function oncePlugged(vm: VirtualMachine, instance: Instance): Machine {
  const { machine } = instance.spec;
  const going = isUp(instance) ? unwanted(vm, machine) : [];
  const staying = machine.disks.filter((disk) => !going.includes(disk));
  return { ...machine, disks: disksToPlug(vm, instance).reduce((disks, disk) => inserted(disks, disk, vm), staying) };
}

/** Why a disk that was added to a running VM is not plugged in yet. */
export function plugObstacle(vm: VirtualMachine, disk: Disk, { spec }: Instance, view: View): Verdict | undefined {
  const name = disk.volume ?? "";
  const inline = inlineVolumes(vm).find((one) => one.name === name);
  const named = vm.spec.disks.some(({ volume }) => volume === name);
  const obstacle = inline && !named ? inlineObstacle(vm, inline, view) : namedObstacle(vm, name, view);
  if (obstacle) return obstacle;
  const volume = findVolume(vm, name, view);
  const node = (volume && tiedTo(volume)) ?? spec.nodeName;
  if (node !== spec.nodeName) {
    const move = `kubectl skerry migrate ${vm.metadata.name} --to ${node}`;
    return stalled("VolumeElsewhere", `Volume ${name} is on ${node}, and the VM on ${spec.nodeName}. Try: ${move}`);
  }
  return volume && isReady(volume) ? undefined : unfinishedVolume(name, volume);
}

/**
 * The disks of a run, one step nearer to those of its VM. One that is taken out stays, and so keeps its Volume from
 * every other VM, until the node has seen that the guest has let go of it.
 */
export function pluggedDisks(vm: VirtualMachine, instance: Instance, view: View): Disk[] {
  const { machine } = instance.spec;
  if (!isUp(instance)) return machine.disks;
  const going = unwanted(vm, machine);
  const arriving = disksToPlug(vm, instance).find(
    (disk) =>
      machine.disks.length < MOST_DISKS &&
      !machine.disks.some(({ name, volume }) => name === disk.name || volume === disk.volume) &&
      !plugObstacle(vm, disk, instance, view),
  );
  if (going.length === 0 && !arriving) return machine.disks;
  const gone = instance.status.unpluggedAt === instance.metadata.generation;
  const places = placesOf(machine.disks);
  const disks = machine.disks.flatMap((disk, index): Disk[] =>
    disk.leaving && gone ? [] : [{ ...disk, place: places[index], ...(going.includes(disk) && { leaving: true }) }],
  );
  return arriving ? inserted(disks, { ...arriving, place: placesOf([...disks, arriving]).at(-1) }, vm) : disks;
}
