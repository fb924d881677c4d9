import { CLEANUP, isDeleting } from "../../resources/definition/metadata.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { reconciler } from "../../runtime/reconciler.ts";

/** Lets a deleted instance go, and with it its hold on its disks, only on its own agent's word that the domain is gone. */
export const instances = reconciler({
  name: "instances",
  for: VirtualMachineInstance,
  concurrency: 4,
  reconcile: (instance) => (isDeleting(instance) && instance.status.removed ? { release: CLEANUP } : {}),
});
