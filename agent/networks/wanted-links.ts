import { isIPv6 } from "node:net";
import { canonical } from "../../resources/values/subnet.ts";
import type { Declared, Wire } from "./declared.ts";
import {
  bridgeMac,
  bridgeName,
  DHCP_ADDRESS,
  DHCP6_ADDRESS,
  GATEWAY_LINK_LOCAL,
  GROUP,
  gatewayMac,
  gatewayName,
  gatewayPortName,
  type Link,
  tunnelName,
} from "./links.ts";

const VXLAN_PORT = 4789;

export interface WantedLink {
  network: string;
  name: string;
  kind: "bridge" | "vxlan" | "veth" | "vlan";
  /** The link that a VLAN is on. */
  parent?: string;
  /** What follows its type in `ip link add`. The far end of a veth pair has none. */
  creation: string | undefined;
  /** The settings that can be changed only by making it anew. */
  fixed?: Record<string, string | number>;
  /** For each setting of its type, and of it as a bridge's port: the value, and the words that set it. */
  settings?: Record<string, [value: number | boolean, words: string]>;
  portSettings?: WantedLink["settings"];
  mac?: string;
  mtu: number;
  master?: string;
  addresses: string[];
  /** By their paths under /proc/sys/net, with * for its name. */
  sysctls: Record<string, number>;
}

/** FRR 8.4 has EVPN only for tunnels over IPv4. Others learn MACs from traffic. */
export const hasEvpn = ({ address, others }: Declared): boolean => others.length > 0 && !isIPv6(address);

/** The largest guest's packet that fits in one between nodes. */
export function roomIn(links: Iterable<Link>, address: string): number | undefined {
  const underlay = [...links].find((link) => link.addr_info.some(({ local }) => local === canonical(address)));
  return underlay && underlay.mtu - (isIPv6(address) ? 70 : 50);
}

const NO_IPV6 = { "ipv6/conf/*/disable_ipv6": 1 };
const OWN_IPV6 = {
  "ipv6/conf/*/addr_gen_mode": 1,
  "ipv6/conf/*/accept_ra": 0,
  "ipv6/conf/*/accept_dad": 0,
  "ipv6/conf/*/disable_ipv6": 0,
};
/** Left to itself, Linux answers ARP for all of a node's addresses on each of its links. */
const OWN_ARP = { "ipv4/conf/*/arp_ignore": 1, "ipv4/conf/*/arp_announce": 2 };

const has = ({ ranges }: Wire, six: boolean) => ranges.some(({ gateway }) => isIPv6(gateway) === six);

function bridge(wire: Wire, nodeName: string, mtu: number): WantedLink {
  const mac = bridgeMac(wire.name, nodeName);
  const hex = mac.replaceAll(":", "").slice(2);
  const linkLocal = canonical(`fe80::fc${hex.slice(0, 2)}:${hex.slice(2, 4)}ff:fe${hex.slice(4, 6)}:${hex.slice(6)}`);
  return {
    network: wire.name,
    name: bridgeName(wire.name),
    kind: "bridge",
    creation: "",
    settings: {
      stp_state: [0, "stp_state 0"],
      // With snooping, one guest's query would cut the others off from neighbour discovery.
      mcast_snooping: [0, "mcast_snooping 0"],
      // The bridge would learn a forged MAC from an LLDP frame before the firewall sees that.
      no_linklocal_learn: [1, "no_linklocal_learn 1"],
    },
    mac,
    mtu,
    addresses: [
      ...(has(wire, false) ? [`${DHCP_ADDRESS}/32`] : []),
      ...(has(wire, true) ? [`${DHCP6_ADDRESS}/64`, `${linkLocal}/64`] : []),
    ],
    sysctls: { ...OWN_ARP, ...(has(wire, true) ? OWN_IPV6 : NO_IPV6) },
  };
}

function tunnel(network: string, vni: number, declared: Declared, mtu: number): WantedLink {
  const { address } = declared;
  const learning = !hasEvpn(declared);
  return {
    network,
    name: tunnelName(network),
    kind: "vxlan",
    creation: `id ${vni} local ${address} dstport ${VXLAN_PORT} ${learning ? "" : "no"}learning`,
    fixed: { id: vni, port: VXLAN_PORT, [isIPv6(address) ? "local6" : "local"]: canonical(address) },
    settings: { learning: [learning, learning ? "learning" : "nolearning"] },
    portSettings: { learning: [learning, `learning ${learning ? "on" : "off"}`], flood: [true, "flood on"] },
    mtu,
    master: bridgeName(network),
    addresses: [],
    sysctls: NO_IPV6,
  };
}

/** As a port of the bridge, and not the bridge itself, the gateway has a MAC that EVPN moves like any guest's. */
function gateway(wire: Wire, mtu: number): WantedLink[] {
  const network = wire.name;
  const port = gatewayPortName(network);
  const addresses = wire.ranges.map(({ gateway, cidr }) => `${gateway}/${cidr.split("/")[1]}`);
  const ipv6 = has(wire, true);
  const end = { network, kind: "veth", mtu } as const;
  return [
    { ...end, name: port, creation: undefined, master: bridgeName(network), addresses: [], sysctls: NO_IPV6 },
    {
      ...end,
      name: gatewayName(network),
      creation: `peer name ${port} group ${GROUP}`,
      mac: gatewayMac(network),
      addresses: [...addresses, ...(ipv6 ? [`${GATEWAY_LINK_LOCAL}/64`] : [])],
      sysctls: {
        ...OWN_ARP,
        "ipv4/conf/*/arp_notify": 1,
        ...(ipv6 ? { ...OWN_IPV6, "ipv6/conf/*/ndisc_notify": 1 } : NO_IPV6),
      },
    },
  ];
}

export const mtuOf = ({ type, mtu }: Wire, { others }: Declared, room = mtu): number =>
  type === "Managed" && others.length > 0 ? Math.min(mtu, room) : mtu;

/** A Network's links on this node, the bridge first. A node that is alone has no tunnel. */
export function wantedLinks(wire: Wire, declared: Declared, room: number | undefined): WantedLink[] {
  if (wire.type === "SRIOV") return [];
  const mtu = mtuOf(wire, declared, room);
  const spans = wire.type === "Managed" && declared.others.length > 0;
  return [
    bridge(wire, declared.nodeName, mtu),
    ...(spans && wire.vni ? [tunnel(wire.name, wire.vni, declared, mtu)] : []),
    ...(declared.isPrimary && wire.ranges.length > 0 ? gateway(wire, mtu) : []),
  ];
}
