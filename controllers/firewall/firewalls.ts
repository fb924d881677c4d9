import { isDeepStrictEqual } from "node:util";
import { stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { Firewall, type Peer, selectionsIn, takesIn } from "../../resources/firewall.ts";
import { Network } from "../../resources/network.ts";
import { addressesOf } from "../../resources/network-addresses.ts";
import { Node } from "../../resources/node.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { instancesByNetwork } from "../../runtime/indexes.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { reconciler, referencesTo, watch, whenComeOrGone } from "../../runtime/reconciler.ts";
import { verdictOfNodes } from "../reports.ts";

const firewallsByNetwork = indexBy(Firewall, ({ spec }) => [spec.network]);

function cardsOf(instances: VirtualMachineInstance[], network: string) {
  const cards = instances.flatMap(({ metadata: { namespace = "" }, spec }) =>
    spec.machine.interfaces
      .filter((card) => card.network === network)
      .map((card) => ({ namespace, mac: card.mac, addresses: addressesOf(card) })),
  );
  // A VM that is moving has two instances.
  const byText = new Map(cards.map((card) => [JSON.stringify(card), card]));
  return [...byText].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, card]) => card);
}

export function resolve(firewall: Firewall, view: View): Pick<Firewall["status"], "guests" | "selections"> {
  const { network } = firewall.spec;
  const instances = view.lookup(instancesByNetwork, network);
  const among = (choice: Peer) => instances.filter((one) => takesIn(choice, one));
  return {
    guests: new Set(among(firewall.spec).map(({ spec }) => spec.virtualMachine.uid)).size,
    selections: [...selectionsIn(firewall)].map(([id, peer]) => ({ id, cards: cardsOf(among(peer), network) })),
  };
}

function networkObstacle({ spec: { network: name } }: Firewall, view: View): Verdict | undefined {
  const network = view.get(Network, { name });
  if (!network) return waiting("NetworkNotFound", `waiting for Network ${name}, which does not exist`);
  if (network.spec.type !== "SRIOV") return undefined;
  return stalled("NotFiltered", `the guests of SRIOV Network ${name} bypass the node, so no Firewall can guard them`);
}

const standingOf = (node: Node | undefined) => [node?.status.conditions, node?.status.firewalls];
const identityOf = (one: VirtualMachineInstance | undefined) => [one?.metadata.labels, one?.spec.machine.interfaces];

/** Works out which VMs a Firewall's rules name. Which VMs it guards, each node sees for itself. */
export const firewalls = reconciler({
  name: "firewalls",
  for: Firewall,
  watches: [
    watch(
      Node,
      (_node, view) => referencesTo(view.all(Firewall)),
      (now, before) => !isDeepStrictEqual(standingOf(now), standingOf(before)),
    ),
    watch(
      Network,
      ({ metadata }, view) => referencesTo(view.lookup(firewallsByNetwork, metadata.name)),
      whenComeOrGone,
    ),
    watch(
      VirtualMachineInstance,
      ({ spec }, view) =>
        referencesTo(spec.machine.interfaces.flatMap(({ network }) => view.lookup(firewallsByNetwork, network))),
      (now, before) => !isDeepStrictEqual(identityOf(now), identityOf(before)),
    ),
  ],
  reconcile: (firewall, { mirror }) => ({
    status: resolve(firewall, mirror),
    verdict: networkObstacle(firewall, mirror) ?? verdictOfNodes(firewall, "firewalls", mirror),
  }),
});
