// What a running guest can follow of an edit. The VM controller acts on this, and a plan foretells with it.
import { differences, disksOf } from "./machine.ts";
import type { VirtualMachine } from "./virtual-machine.ts";
import { hasEnded, isCalledOff, type Machine, type VirtualMachineInstance } from "./virtual-machine-instance.ts";

type Instance = VirtualMachineInstance;
type Disk = Machine["disks"][number];

export const isUp = (instance: Instance) =>
  !isCalledOff(instance) && ["Running", "Paused"].includes(instance.status.phase);

/** SATA cannot be plugged, and SCSI only into the controller that a guest has when it has such a disk. */
const isPluggable = ({ type, bus }: Disk, { disks }: Machine) =>
  type === "Disk" && (bus === "virtio" || (bus === "scsi" && disks.some((disk) => disk.bus === "scsi")));

function bootDisk({ disks, bootOrder }: Machine): string | undefined {
  const names = disks.filter(({ type }) => type === "Disk").map(({ name }) => name);
  return bootOrder?.find((name) => names.includes(name)) ?? names[0];
}

/** Puts a disk where the VM lists it, but never ahead of the first, which the guest may have booted from. */
export function inserted(disks: Disk[], disk: Disk, vm: VirtualMachine): Disk[] {
  const rank = (one: Disk) => vm.spec.disks.findIndex(({ name }) => name === one.name);
  const first = disks.findIndex(({ type }) => type === "Disk");
  const next = disks.findIndex((other, index) => index > first && rank(other) > rank(disk));
  return next < 0 ? [...disks, disk] : disks.toSpliced(next, 0, disk);
}

/** The disks that a running guest is to lose. Never the one that it booted from. */
export function unwanted(vm: VirtualMachine, machine: Machine): Disk[] {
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

/** What a VM declares for a CD drive that its guest has. The medium can be swapped live. */
export const declaredDrive = (vm: VirtualMachine, drive: Disk): Disk | undefined =>
  drive.type === "CDROM"
    ? disksOf(vm).find(({ name, type, bus }) => name === drive.name && type === "CDROM" && bus === drive.bus)
    : undefined;

/** The fields of the spec that apply only at the next start. */
export const awaitingRestart = (vm: VirtualMachine, last: Instance | undefined): string[] =>
  last && !hasEnded(last) ? differences(vm, oncePlugged(vm, last)) : [];
