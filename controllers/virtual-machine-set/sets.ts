import { stalled } from "../../resources/definition/conditions.ts";
import { isDeleting, ownedBy, ownersOf } from "../../resources/definition/metadata.ts";
import { memberOf, SET_ASIDE } from "../../resources/set-members.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { SET, VirtualMachineSet } from "../../resources/virtual-machine-set.ts";
import { HOLDS, Volume } from "../../resources/volume.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { seconds } from "../../runtime/clock.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { Mirror } from "../../runtime/mirror.ts";
import { reconciler, watch } from "../../runtime/reconciler.ts";
import { ownedVolumes } from "../virtual-machine/decide-volumes.ts";
import { decide, type Step } from "./decide.ts";

const vmsByOwner = indexBy(VirtualMachine, (vm) => ownersOf(vm).map(({ uid }) => uid));

function perform(step: Step, set: VirtualMachineSet, mirror: Mirror): Promise<unknown> {
  if (step.step === "Create") {
    const { metadata, spec } = memberOf(set, step.name);
    return mirror.create(VirtualMachine, { metadata: { ...metadata, ownerReferences: [ownedBy(set)] }, spec });
  }
  const { vm } = step;
  if (step.step === "Delete") return mirror.delete(VirtualMachine, vm);
  const { [SET_ASIDE]: earlier, ...others } = vm.metadata.annotations ?? {};
  const recalled = earlier === "Stopped" || earlier === "Paused" || earlier === "Disabled" ? earlier : "Running";
  const annotations = step.step === "Recall" ? others : { ...others, [SET_ASIDE]: vm.spec.state };
  const state = step.step === "Recall" ? recalled : "Disabled";
  return mirror.update(VirtualMachine, {
    ...vm,
    metadata: { ...vm.metadata, annotations },
    spec: { ...vm.spec, state },
  });
}

export const virtualMachineSets = reconciler({
  name: "virtual-machine-sets",
  for: VirtualMachineSet,
  concurrency: 4,
  reportsFailures: true,
  reads: [Volume],
  // By name, which also finds the set that waits for a stranger to free one.
  watches: [
    watch(VirtualMachine, ({ metadata: { namespace, name } }) => [{ namespace, name: name.replace(/-\d+$/, "") }]),
  ],
  async reconcile(set, { mirror, events }) {
    if (isDeleting(set)) return {};
    const { namespace, name, uid } = set.metadata;
    const { steps, verdict, counts } = decide(set, {
      members: mirror.lookup(vmsByOwner, uid).filter(({ metadata }) => metadata.namespace === namespace),
      exists: (member) => mirror.get(VirtualMachine, { namespace, name: member }) !== undefined,
      ownsVolumes: (vm) => ownedVolumes(vm, mirror).some(({ metadata }) => metadata.labels?.[HOLDS] !== "cdrom"),
    });
    const status = { ...counts, selector: `${SET}=${name}` };
    for (const step of steps) {
      const member = step.step === "Create" ? step.name : step.vm.metadata.name;
      try {
        await perform(step, set, mirror);
      } catch (error) {
        if (!isApiError(error, "Forbidden", "Invalid")) throw error;
        // A quota or a Template may change, and nothing here watches those.
        return { status, verdict: stalled("Refused", `VM ${member}: ${error.message}`), again: seconds(10) };
      }
      if (step.step === "Delete")
        events.record(set, { type: "Normal", reason: "DeletedVM", message: `deleted VM ${member}` });
    }
    return { status, verdict };
  },
});
