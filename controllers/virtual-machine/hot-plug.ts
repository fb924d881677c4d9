import { isReady, stalled, type Verdict } from "../../resources/definition/conditions.ts";
import { placesOf } from "../../resources/hardware.ts";
import { inlineVolumes } from "../../resources/inline-volumes.ts";
import { disksToPlug, inserted, isUp, unwanted } from "../../resources/live-changes.ts";
import { MOST_DISKS, type VirtualMachine } from "../../resources/virtual-machine.ts";
import type { Machine, VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { tiedTo } from "../../resources/volume.ts";
import type { View } from "../../runtime/mirror.ts";
import { findVolume, inlineObstacle, namedObstacle, unfinishedVolume } from "./disks.ts";

type Instance = VirtualMachineInstance;
type Disk = Machine["disks"][number];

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
