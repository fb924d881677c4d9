import { verdictOf } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { isCalledOff, VirtualMachineInstance, wasCutShort } from "../../resources/virtual-machine-instance.ts";
import { instancesByVm } from "../../runtime/indexes.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";

/** The reason of a VM that would fit, and lets one of higher priority go first. */
export const OUTRANKED = "Outranked";

/** VMs are woken in the order of their priority, so this only has to catch those that overtake. */
const MOST_RIVALS = 20;

const priorityOf = ({ spec }: VirtualMachine) => spec.availability?.priority ?? 0;

export const higherFirst = (a: VirtualMachine, b: VirtualMachine): number =>
  priorityOf(b) - priorityOf(a) || a.metadata.creationTimestamp.localeCompare(b.metadata.creationTimestamp);

const vmsByUrgency = indexBy(VirtualMachine, (vm) => {
  const wantsRoom = ["New", "NoNodeFits", OUTRANKED].includes(verdictOf(vm).reason);
  return wantsRoom && priorityOf(vm) > 0 && vm.spec.state !== "Disabled" && !isDeleting(vm) ? ["urgent"] : [];
});

/** The VMs of higher priority that have no node yet. */
export const rivalsOf = (vm: VirtualMachine, view: View): VirtualMachine[] =>
  view
    .lookup(vmsByUrgency, "urgent")
    .filter(
      (other) => priorityOf(other) > priorityOf(vm) && view.lookup(instancesByVm, other.metadata.uid).length === 0,
    )
    .sort(higherFirst)
    .slice(0, MOST_RIVALS);

const instancesByFate = indexBy(VirtualMachineInstance, (run) =>
  wasCutShort(run) && !isCalledOff(run) ? ["cut"] : [],
);

/** The VMs of higher priority that are about to fail over, each with the run that it has lost. */
export const displacedRivalsOf = (vm: VirtualMachine, view: View): [VirtualMachine, VirtualMachineInstance][] =>
  view
    .lookup(instancesByFate, "cut")
    .flatMap((run): [VirtualMachine, VirtualMachineInstance][] => {
      const other = view.get(VirtualMachine, { ...run.metadata, name: run.spec.virtualMachine.name });
      const isDue =
        other?.metadata.uid === run.spec.virtualMachine.uid &&
        other.spec.availability?.restartOnNodeFailure !== false &&
        view.lookup(instancesByVm, other.metadata.uid).length === 1;
      return isDue && priorityOf(other) > priorityOf(vm) ? [[other, run]] : [];
    })
    .slice(0, MOST_RIVALS);
