import { stalled, type Verdict } from "../../resources/definition/conditions.ts";
import type { DeclaredCard } from "../../resources/live-cards.ts";
import { Network } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import { type Card, VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";

const instancesByFunction = indexBy(VirtualMachineInstance, ({ spec }) =>
  spec.machine.interfaces.flatMap(({ virtualFunction }) =>
    virtualFunction ? `${spec.nodeName} ${virtualFunction.pci}` : [],
  ),
);

function sriovOf({ network }: { network: string }, view: View) {
  const spec = view.get(Network, { name: network })?.spec;
  return spec?.type === "SRIOV" ? spec : undefined;
}

/** What a card asks for that a virtual function cannot give. */
export function functionObstacle(cards: DeclaredCard[], view: View): Verdict | undefined {
  for (const card of cards) {
    const sriov = sriovOf(card, view);
    const field = sriov && (card.limits ? "limits" : card.model && sriov.attachment === "HostDevice" && "model");
    if (field)
      return stalled("NotOnSRIOV", `a card on SRIOV Network ${card.network} takes no ${field}; leave that out`);
  }
  return undefined;
}

/**
 * A VM's cards on a node, where each on an SRIOV Network has a virtual function that no other VM's instance holds and
 * that is none of `kept`. Else what the node lacks.
 */
export function withFunctions(vm: VirtualMachine, cards: Card[], node: string, view: View, kept: Card[] = []) {
  const taken = new Set(kept.map(({ virtualFunction }) => virtualFunction?.pci));
  const isOthers = ({ spec }: VirtualMachineInstance) => spec.virtualMachine.uid !== vm.metadata.uid;
  const booked: Card[] = [];
  for (const card of cards) {
    const sriov = sriovOf(card, view);
    if (!sriov) {
      booked.push(card);
      continue;
    }
    const macvtap = sriov.attachment !== "HostDevice";
    const all = view.get(Node, { name: node })?.status.virtualFunctions?.filter((one) => one.of === sriov.interface);
    const free = all?.find(
      ({ pci, link }) =>
        (link || !macvtap) && !taken.has(pci) && !view.lookup(instancesByFunction, `${node} ${pci}`).some(isOthers),
    );
    if (!free) return `a free virtual function of ${sriov.interface} for Network ${card.network}`;
    taken.add(free.pci);
    const virtualFunction = {
      pci: free.pci,
      ...(macvtap && { link: free.link }),
      ...(sriov.vlan && { vlan: sriov.vlan }),
    };
    booked.push({ ...card, virtualFunction });
  }
  return booked;
}

/** For placement to ask of each node. */
export function lackOfFunctions(vm: VirtualMachine, cards: Card[], view: View) {
  if (!cards.some((card) => sriovOf(card, view))) return undefined;
  return (node: string): string | undefined => {
    const booked = withFunctions(vm, cards, node, view);
    return typeof booked === "string" ? booked : undefined;
  };
}

/** On a node that placement has found to lack none. */
export function bookFunctions(vm: VirtualMachine, cards: Card[], node: string, view: View): Card[] {
  const booked = withFunctions(vm, cards, node, view);
  if (typeof booked === "string") throw new Error(`${node} lacks ${booked}`);
  return booked;
}
