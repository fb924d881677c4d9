import { CLEANUP, isDeleting, ownersOf } from "../../resources/definition/metadata.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { reconciler } from "../../runtime/reconciler.ts";

/** Lets a deleted instance go, and with it its hold on its disks, only on its own agent's word that the domain is gone. */
export const instances = reconciler({
  name: "instances",
  for: VirtualMachineInstance,
  concurrency: 4,
  async reconcile(instance, { mirror }) {
    if (isDeleting(instance)) return instance.status.removed ? { release: CLEANUP } : {};
    // Deleting a VM with --cascade=orphan keeps its disks. Its guest could no longer be reached or stopped, so that goes.
    if (ownersOf(instance).length === 0) await mirror.delete(VirtualMachineInstance, instance);
    return {};
  },
});
