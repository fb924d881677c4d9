import { isDeepStrictEqual } from "node:util";
import { CLEANUP, isDeleting, ownersOf } from "../../resources/definition/metadata.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { instancesByVm } from "../../runtime/indexes.ts";
import { reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";

/**
 * Lets a deleted instance go, and with it its hold on its disks, only on its own agent's word that the domain is gone,
 * or where it was fenced, and its node has to stop the domain before it is let back in. Until then it has its VM's
 * labels, which is all that a node's firewall has to go by.
 */
export const instances = reconciler({
  name: "instances",
  for: VirtualMachineInstance,
  concurrency: 4,
  watches: [
    watch(
      VirtualMachine,
      ({ metadata }, view) => referencesTo(view.lookup(instancesByVm, metadata.uid)),
      (now, before) => !isDeepStrictEqual(now?.metadata.labels, before?.metadata.labels),
    ),
  ],
  async reconcile(instance, { mirror }) {
    if (isDeleting(instance)) return instance.status.removed || instance.spec.fenced ? { release: CLEANUP } : {};
    // Deleting a VM with --cascade=orphan keeps its disks. Its guest could no longer be reached or stopped, so that goes.
    if (ownersOf(instance).length === 0) return mirror.delete(VirtualMachineInstance, instance).then(() => ({}));
    const { metadata, spec } = instance;
    const vm = mirror.get(VirtualMachine, { ...metadata, name: spec.virtualMachine.name })?.metadata;
    if (vm?.uid === spec.virtualMachine.uid && !isDeepStrictEqual(vm.labels ?? {}, metadata.labels ?? {})) {
      await mirror.update(VirtualMachineInstance, { ...instance, metadata: { ...metadata, labels: vm.labels } });
    }
    return {};
  },
});
