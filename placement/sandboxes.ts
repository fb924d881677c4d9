// Sandboxes' machines in the engine's terms.
import { type MachinePlan, virtualMachineOf } from "../resources/sandbox-machine.ts";
import { bytesOf } from "../resources/values/size.ts";
import { type Entry, guestOf, type Records } from "./entries.ts";
import { type Amounts, footprint, type Guest } from "./model.ts";

/** What a machine takes from its node. */
export const needsOfMachine = ({ spec: { resources, virtualMachine } }: MachinePlan): Amounts =>
  virtualMachine ? footprint(resources) : { cpus: resources.cpus, memory: bytesOf(resources.memory) };

/** A `vm` machine has the id of its VirtualMachine, whose first run so takes over the booking. */
export function guestOfMachine(machine: MachinePlan, records: Records): Guest {
  const vm = virtualMachineOf(machine);
  if (vm) return guestOf(vm, records);
  return { id: `sandbox ${machine.metadata.name}`, namespace: "", needs: needsOfMachine(machine) };
}

export function entryOfMachine(machine: MachinePlan, records: Records): Entry {
  const guest = guestOfMachine(machine, records);
  const node = machine.spec.nodeName;
  return machine.spec.virtualMachine ? { ...guest, node } : { id: guest.id, node, needs: guest.needs };
}
