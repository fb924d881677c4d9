import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { isCurrent, isReady, waiting } from "../../resources/definition/conditions.ts";
import { CLEANUP, isDeleting } from "../../resources/definition/metadata.ts";
import { Network } from "../../resources/network.ts";
import { decideMtu, decideRanges, decideVni } from "../../resources/network-decisions.ts";
import { Node } from "../../resources/node.ts";
import { some } from "../../resources/values/lists.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { type Duration, seconds } from "../../runtime/clock.ts";
import { instancesByNetwork } from "../../runtime/indexes.ts";
import type { View } from "../../runtime/mirror.ts";
import { reconciler, referencesTo, watch, whenChanges, whenGone } from "../../runtime/reconciler.ts";
import { assignments, withAddressUse } from "./addresses.ts";
import { readiness } from "./readiness.ts";

const everyNetwork = (_changed: unknown, view: View) => referencesTo(view.all(Network));

function standing(node: Node) {
  const { endpoint, networks, fabric, dnsProblem } = node.status;
  return [isReady(node), endpoint, networks, fabric, dnsProblem];
}

function usersOf({ metadata }: Network, view: View): string {
  const instances = view.lookup(instancesByNetwork, metadata.name);
  return some([...new Set(instances.map((one) => `${one.metadata.namespace}/${one.spec.virtualMachine.name}`))].sort());
}

/** Every agent hears of each write. So while more nodes than this are still at work, progress is told only now and then. */
const CROWD = 10;
const PAUSE = seconds(2);

export function networks() {
  const seen = new WeakMap<Network, Duration>();
  return reconciler({
    name: "networks",
    for: Network,
    watches: [
      assignments,
      watch(Node, everyNetwork, whenChanges(standing)),
      watch(
        Cluster,
        everyNetwork,
        whenChanges(({ status }) => [status.primary, status.fabric?.reflectors]),
      ),
      // What one gives up, another may be waiting for.
      watch(
        Network,
        (_changed, view) => referencesTo(view.all(Network).filter((network) => !isReady(network))),
        (now, before) =>
          !!before && whenChanges<Network>(({ status }) => [status.vni, status.ipv4, status.ipv6])(now, before),
      ),
      watch(
        VirtualMachineInstance,
        ({ spec }) => spec.machine.interfaces.map(({ network }) => ({ name: network })),
        whenGone,
      ),
    ],
    reconcile(network, { mirror, clock }) {
      const users = usersOf(network, mirror);
      if (isDeleting(network) && !users) return { release: CLEANUP };
      const cluster = mirror.get(Cluster, { name: CLUSTER_NAME });
      const nodes = mirror.all(Node);
      const others = mirror.all(Network).filter(({ metadata }) => metadata.uid !== network.metadata.uid);
      const { notReady, verdict, behind } = readiness(network, nodes, cluster);
      if (!seen.has(network)) seen.set(network, clock.elapsed());
      const isFresh = clock.elapsed() - (seen.get(network) ?? 0) < PAUSE;
      if (behind > CROWD && isCurrent(network) && isFresh) return { again: PAUSE };

      const decisions = [decideVni(network, others), decideRanges(network, others, users), decideMtu(network, nodes)];
      const isManaged = network.spec.type === "Managed";
      const status: Partial<Network["status"]> = Object.assign(
        {
          gatewayNode: isManaged ? (cluster?.status.primary ?? network.status.gatewayNode) : undefined,
          notReady,
        },
        ...decisions.map((decision) => decision.status),
      );
      const obstacle = isDeleting(network)
        ? waiting("Deleting", `it goes once these VMs are deleted, Disabled or off it: ${users}`)
        : decisions.find((one) => one.obstacle)?.obstacle;
      return withAddressUse(network, { status, verdict: obstacle ?? verdict }, mirror);
    },
  });
}
