import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { CLEANUP, isDeleting, ownedBy, ownersOf } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { awaitedCapture } from "../../resources/image-capture.ts";
import { Node } from "../../resources/node.ts";
import { Sandbox } from "../../resources/sandbox.ts";
import { isSandboxVm, SandboxMachine, virtualMachineOf, vmOfMachine } from "../../resources/sandbox-machine.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { minutes } from "../../runtime/clock.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { reconciler, referencesTo, watch, whenChanges } from "../../runtime/reconciler.ts";
import { failureOf, hasDied, lossOf, REFUSED } from "./failure.ts";
import { holderOf, isWantedBy, machinesByHolder, machinesByNode } from "./indexes.ts";

export const whenLost = whenChanges((node: Node) => [hasDied(node), node.metadata.annotations, isDeleting(node)]);

/** How long a machine outlasts its lease for the sake of an Image that is to be made of one of its disks. */
const LONGEST_SAVE = minutes(60);

/** An inline disk's Volume is named after its VM, and that after its machine. */
function savedMachine(image: Image): string | undefined {
  const { volume } = image.spec.source;
  const isAwaited = volume?.namespace === SYSTEM_NAMESPACE && awaitedCapture(image) && !isDeleting(image);
  return isAwaited ? volume.name.split(".")[0] : undefined;
}

const imagesByMachine = indexBy(Image, (image) => [savedMachine(image)]);
const isBeingSaved = (name: string, view: View) => view.lookup(imagesByMachine, name).length > 0;

/** Keeps a `vm` machine's VirtualMachine, deletes a machine whose lease is over, and lets it go once nothing is left. */
export const sandboxMachines = reconciler({
  name: "sandbox-machines",
  for: SandboxMachine,
  concurrency: 4,
  watches: [
    watch(Sandbox, ({ metadata }, view) => referencesTo(view.lookup(machinesByHolder, metadata.uid))),
    watch(Image, (image) => [savedMachine(image) ?? []].flat().map((name) => ({ name }))),
    watch(VirtualMachine, (vm) => (isSandboxVm(vm) ? [{ name: vm.metadata.name }] : [])),
    watch(Node, ({ metadata }, view) => referencesTo(view.lookup(machinesByNode, metadata.name)), whenLost),
  ],
  async reconcile(machine, { mirror, clock }) {
    const { metadata, spec, status } = machine;
    const found = mirror.get(VirtualMachine, vmOfMachine(machine));
    const vm = found && ownersOf(found).some(({ uid }) => uid === metadata.uid) ? found : undefined;

    if (isDeleting(machine)) {
      const patience = Date.parse(metadata.deletionTimestamp ?? "") + LONGEST_SAVE - clock.now();
      if (vm && !isDeleting(vm) && isBeingSaved(metadata.name, mirror) && patience > 0) {
        const lifecycle = { ...vm.spec.lifecycle, gracePeriod: "2m" };
        const stopped: VirtualMachine = { ...vm, spec: { ...vm.spec, state: "Stopped", lifecycle } };
        if (vm.spec.state !== "Stopped") await mirror.update(VirtualMachine, stopped);
        return { again: patience };
      }
      if (vm && !isDeleting(vm)) await mirror.delete(VirtualMachine, vm);
      // A lost node's agent clears away what has no object when it returns.
      const isGone = status.phase === "Destroyed" || lossOf(spec.nodeName, mirror);
      return isGone && !vm ? { release: CLEANUP } : {};
    }
    const holder = holderOf(machine, mirror);
    if (spec.holder && !(holder && isWantedBy(holder, machine))) {
      await mirror.delete(SandboxMachine, machine);
      return {};
    }
    const wanted = !found && !failureOf(machine, mirror) && virtualMachineOf(machine);
    if (!wanted) return {};
    try {
      const ownerReferences = [ownedBy(machine)];
      await mirror.create(VirtualMachine, { metadata: { ...wanted.metadata, ownerReferences }, spec: wanted.spec });
    } catch (error) {
      if (!isApiError(error, "Invalid", "Forbidden")) throw error;
      const annotations = { ...metadata.annotations, [REFUSED]: error.message };
      await mirror.update(SandboxMachine, { ...machine, metadata: { ...metadata, annotations } });
    }
    return {};
  },
});
