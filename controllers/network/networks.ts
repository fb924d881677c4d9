import { isDeepStrictEqual } from "node:util";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { CLEANUP, isDeleting } from "../../resources/definition/metadata.ts";
import { Network } from "../../resources/network.ts";
import { declaredRange } from "../../resources/network-addresses.ts";
import { Node } from "../../resources/node.ts";
import { some } from "../../resources/values/lists.ts";
import { overlap, subnetOf } from "../../resources/values/subnet.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { instancesByNetwork } from "../../runtime/indexes.ts";
import type { View } from "../../runtime/mirror.ts";
import { type Outcome, reconciler, referencesTo, watch, whenGone } from "../../runtime/reconciler.ts";
import { verdictOfNodes } from "../reports.ts";
import { assignments, withAddressUse } from "./addresses.ts";

const everyNetwork = (_changed: unknown, view: View) => referencesTo(view.all(Network));

function usersOf({ metadata }: Network, view: View): string {
  const instances = view.lookup(instancesByNetwork, metadata.name);
  return some([...new Set(instances.map((one) => `${one.metadata.namespace}/${one.spec.virtualMachine.name}`))].sort());
}

/** Why the declared range cannot come into force. */
function rangeObstacle(network: Network, view: View): Verdict | undefined {
  const range = declaredRange(network, "ipv4");
  if (isDeepStrictEqual(range, network.status.ipv4)) return undefined;
  const users = usersOf(network, view);
  if (users) return stalled("InUse", `its range changes once these VMs are Disabled or on another Network: ${users}`);
  const clash = view
    .all(Network)
    .find(
      ({ metadata, status: { ipv4 } }) =>
        metadata.uid !== network.metadata.uid && range && ipv4 && overlap(subnetOf(range.cidr), subnetOf(ipv4.cidr)),
    );
  const other = clash && `${clash.status.ipv4?.cidr} of Network ${clash.metadata.name}`;
  return other ? stalled("Overlap", `${range?.cidr} overlaps ${other}; choose another range`) : undefined;
}

const FIRST_VNI = 1000;

/** How a network reaches across the nodes. A node that is down stays a peer: its guests may well be running. */
function spanOf({ status }: Network, view: View): Partial<Network["status"]> {
  const taken = new Set(view.all(Network).map((other) => other.status.vni));
  let free = FIRST_VNI;
  while (taken.has(free)) free++;
  const addresses = view.all(Node).flatMap((node) => node.status.endpoint?.address ?? []);
  return {
    vni: status.vni ?? free,
    gatewayNode: view.get(Cluster, { name: CLUSTER_NAME })?.status.primary ?? status.gatewayNode,
    peers: addresses.sort(),
  };
}

function decide(network: Network, mirror: View): Outcome<Network> {
  const status = spanOf(network, mirror);
  if (isDeleting(network)) {
    const users = usersOf(network, mirror);
    if (!users) return { release: CLEANUP };
    return {
      status,
      verdict: waiting("Deleting", `it goes once these VMs are deleted, Disabled or off it: ${users}`),
    };
  }
  const obstacle = rangeObstacle(network, mirror);
  if (obstacle) return { status, verdict: obstacle };
  return {
    status: { ...status, ipv4: declaredRange(network, "ipv4"), ipv6: declaredRange(network, "ipv6") },
    verdict: verdictOfNodes(network, "networks", mirror),
  };
}

export const networks = reconciler({
  name: "networks",
  for: Network,
  watches: [
    assignments,
    watch(Node, everyNetwork),
    watch(Cluster, everyNetwork),
    watch(Network, everyNetwork, (now, before) => now?.status.ipv4?.cidr !== before?.status.ipv4?.cidr),
    watch(
      VirtualMachineInstance,
      ({ spec }) => spec.machine.interfaces.map(({ network }) => ({ name: network })),
      whenGone,
    ),
  ],
  reconcile: (network, { mirror }) => withAddressUse(network, decide(network, mirror), mirror),
});
