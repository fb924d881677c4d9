import { footprint } from "../../placement/model.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import { inOrder } from "../format.ts";

/** The VMs that are booked on a node, and what they take of it. */
export interface Load {
  vms: VirtualMachine[];
  cpus: number;
  memory: number;
}

export const NO_LOAD: Load = { vms: [], cpus: 0, memory: 0 };

const footprints = new WeakMap<VirtualMachine, { cpus: number; memory: number }>();
const loads = new WeakMap<VirtualMachine[], Map<string, Load>>();

/** By node. The VMs that are on none are under "". */
export function loadsOf(vms: VirtualMachine[]): Map<string, Load> {
  const known = loads.get(vms);
  if (known) return known;
  const byNode = new Map<string, Load>();
  for (const vm of vms) {
    const { nodeName = "" } = vm.status;
    const load = byNode.get(nodeName) ?? { ...NO_LOAD, vms: [] };
    const taken = footprints.get(vm) ?? footprint(vm.spec);
    footprints.set(vm, taken);
    byNode.set(nodeName, load);
    load.vms.push(vm);
    load.cpus += taken.cpus;
    load.memory += taken.memory;
  }
  for (const load of byNode.values()) load.vms.sort((a, b) => inOrder(a.metadata.name, b.metadata.name));
  loads.set(vms, byNode);
  return byNode;
}
