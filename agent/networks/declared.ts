import type { Cluster } from "../../resources/cluster.ts";
import { isCurrent } from "../../resources/definition/conditions.ts";
import { ETHERNET_MTU, type Network, rangesOf } from "../../resources/network.ts";
import type { Range } from "../../resources/network-addresses.ts";

/** What one Network asks of this node's links and routing. */
export interface Wire {
  name: string;
  uid: string;
  /** Undefined while the controller has yet to act on the latest one. */
  generation: number | undefined;
  type: Network["spec"]["type"];
  vni: number | undefined;
  mtu: number;
  ranges: Range[];
  /** Whether its packets may go beyond the gateway. */
  routed: boolean;
  announce: boolean;
  uplink?: { interface: string; vlan: number | undefined } | undefined;
}

/** All that decides this node's part in the Networks. */
export interface Declared {
  nodeName: string;
  address: string;
  isPrimary: boolean;
  isCoordinator: boolean;
  /** The other nodes' cluster addresses. */
  others: string[];
  reflectors: string[];
  bgp: Cluster["spec"]["bgp"];
  wires: Wire[];
}

function wireOf(network: Network): Wire {
  const { metadata, spec, status } = network;
  return {
    name: metadata.name,
    uid: metadata.uid,
    generation: isCurrent(network) ? metadata.generation : undefined,
    type: spec.type,
    vni: status.vni,
    mtu: status.mtu ?? ETHERNET_MTU,
    ranges: spec.type === "Managed" ? rangesOf(network) : [],
    routed: !!(spec.nat || spec.announce || spec.routeTo?.length),
    announce: spec.announce ?? false,
    uplink: spec.interface ? { interface: spec.interface, vlan: spec.vlan } : undefined,
  };
}

export function declaredFor(nodeName: string, address: string, cluster: Cluster, networks: Network[]): Declared {
  const { primary, coordinators = [], fabric } = cluster.status;
  const nodes = fabric ? [...fabric.reflectors, ...fabric.clients] : [];
  return {
    nodeName,
    address,
    isPrimary: primary === nodeName,
    isCoordinator: primary === nodeName || coordinators.some(({ name }) => name === nodeName),
    others: nodes.filter((other) => other !== address),
    reflectors: fabric?.reflectors ?? [],
    bgp: cluster.spec.bgp,
    wires: networks
      .filter(({ status }) => status.observedGeneration > 0)
      .map(wireOf)
      .sort((a, b) => a.name.localeCompare(b.name)),
  };
}
