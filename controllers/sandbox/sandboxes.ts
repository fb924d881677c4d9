import { verdictOf } from "../../resources/definition/conditions.ts";
import { Node } from "../../resources/node.ts";
import { Sandbox } from "../../resources/sandbox.ts";
import { SandboxClass } from "../../resources/sandbox-class.ts";
import { isSandboxVm, SANDBOX_MACHINE, SandboxMachine } from "../../resources/sandbox-machine.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import type { View } from "../../runtime/mirror.ts";
import { reconciler, referencesTo, watch, whenChanges } from "../../runtime/reconciler.ts";
import { machinesByNode, waitingIn } from "./indexes.ts";
import { decideLease } from "./lease.ts";
import { whenLost } from "./machines.ts";

const holders = (machines: (SandboxMachine | undefined)[]) => machines.flatMap((one) => one?.spec.holder ?? []);

const holdersOn = ({ metadata }: Node, view: View) => holders(view.lookup(machinesByNode, metadata.name));

export const sandboxes = reconciler({
  name: "sandboxes",
  for: Sandbox,
  concurrency: 4,
  watches: [
    watch(SandboxMachine, (machine) => holders([machine])),
    watch(
      SandboxClass,
      (_class, view) => referencesTo(waitingIn(view)),
      whenChanges(({ spec }) => spec.maxWait),
    ),
    watch(Node, holdersOn, whenLost),
    watch(Node, holdersOn, whenChanges<Node>(verdictOf)),
    watch(VirtualMachine, holderOfVm),
    watch(VirtualMachineInstance, holderOfVm),
  ],
  async reconcile(sandbox, { mirror, clock }) {
    const outcome = decideLease(sandbox, mirror, clock.now());
    if (outcome !== "Delete") return outcome;
    await mirror.delete(Sandbox, sandbox);
    return {};
  },
});

function holderOfVm(vm: VirtualMachine | VirtualMachineInstance, view: View) {
  const name = vm.metadata.labels?.[SANDBOX_MACHINE] ?? "";
  return isSandboxVm(vm) ? holders([view.get(SandboxMachine, { name })]) : [];
}
