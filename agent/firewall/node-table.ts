import type { Cluster } from "../../resources/cluster.ts";
import { type Network, rangesOf } from "../../resources/network.ts";
import { FROM_METADATA, TO_METADATA } from "../cloud-init/metadata-path.ts";
import { bridgeName, DHCP_ADDRESS, DHCP6_ADDRESS, GATEWAY_LINK_LOCAL, GROUP, gatewayName } from "../networks/links.ts";
import { FAMILIES, type Family, familyOf } from "./port.ts";
import { hook, setOf, type Table } from "./table.ts";

export const NODE_TABLE = "inet skerry";

const VXLAN = "udp dport 4789";
const FROM_GUESTS = `iifgroup ${GROUP}`;
const TO_GUESTS = `oifgroup ${GROUP}`;
const ANSWERS = "ct state established,related accept";

/** A rule for the members of a set, which nft does not take empty. */
const among = (key: string, items: string[], rest: string) =>
  items.length > 0 ? [`${key} ${setOf(items.toSorted())} ${rest}`] : [];

const gatewayOf = ({ metadata }: Network) => `"${gatewayName(metadata.name)}"`;

const haveMetadata = (networks: Network[]) => networks.some(({ spec }) => spec.metadataService);

/** A guest gets DHCP and metadata from its node, names and echoes from its own gateway, and nothing else from any node. */
function input(networks: Network[]): string[] {
  const gateways = FAMILIES.flatMap((family) => {
    const pairs = networks.flatMap((network) =>
      rangesOf(network)
        .filter(({ gateway }) => familyOf(gateway) === family)
        .map(({ gateway }) => `${gatewayOf(network)} . ${gateway}`),
    );
    return among(`iifname . ${family} daddr`, pairs, "jump gateway");
  });
  return [
    `iifgroup != ${GROUP} goto outside`,
    ANSWERS,
    `ip daddr { 255.255.255.255, ${DHCP_ADDRESS} } udp dport 67 accept`,
    "ip6 daddr ff02::1:2 udp dport 547 accept",
    ...(haveMetadata(networks) ? [`${TO_METADATA} accept`] : []),
    // Multicast listeners and neighbour discovery, less router advertisements and redirects.
    "icmpv6 type { 130, 131, 132, 133, 135, 136, 143 } accept",
    `ip6 daddr ${GATEWAY_LINK_LOCAL} jump gateway`,
    ...gateways,
    "drop",
  ];
}

/** The addresses that Skerry gives a node are no way to its services, for the upstream or for a Bridged guest. */
function outside(networks: Network[], cluster: Cluster | undefined): string[] {
  const gateways = networks.flatMap(rangesOf).map(({ gateway }) => gateway);
  const given = [...gateways, DHCP_ADDRESS, DHCP6_ADDRESS];
  const cutOff = cluster?.status.fabric?.cutOff ?? [];
  return [
    "iif lo accept",
    ...FAMILIES.flatMap((family) =>
      among(
        `${family} saddr`,
        cutOff.filter((address) => familyOf(address) === family),
        `${VXLAN} drop`,
      ),
    ),
    ANSWERS,
    "meta l4proto { icmp, ipv6-icmp } accept",
    // A mistyped range may have a node's own address for its gateway.
    ...forNodes(cluster, (family, nodes) => [`${family} daddr ${nodes} accept`]),
    ...FAMILIES.flatMap((family) =>
      among(
        `${family} daddr`,
        given.filter((address) => familyOf(address) === family),
        "drop",
      ),
    ),
  ];
}

/** A rule for the addresses of all nodes, in each family that they have. */
export function forNodes(
  cluster: Cluster | undefined,
  rule: (family: Family, addresses: string) => string[],
): string[] {
  const { reflectors = [], clients = [], guarded = [] } = cluster?.status.fabric ?? {};
  const nodes = [...reflectors, ...clients, ...guarded, ...Object.values(cluster?.spec.floatingAddresses ?? {})];
  return FAMILIES.flatMap((family) => {
    const addresses = nodes.filter((address) => familyOf(address) === family);
    return addresses.length > 0 ? rule(family, setOf(addresses.sort())) : [];
  });
}

function forward(networks: Network[], cluster: Cluster | undefined): string[] {
  const storage = cluster?.spec.ceph?.network;
  const bridges = networks.map(({ metadata }) => `"${bridgeName(metadata.name)}"`);
  const routes = networks.flatMap((from) =>
    (from.spec.routeTo ?? []).map((to) => `${gatewayOf(from)} . "${gatewayName(to)}"`),
  );
  const announced = networks.filter(({ spec }) => spec.announce);
  const translated = networks.filter(({ spec }) => spec.nat);
  return [
    `iifgroup != ${GROUP} oifgroup != ${GROUP} accept`,
    // Where br_netfilter is loaded, frames that only cross a bridge come by here too.
    ...among(
      "iifname . oifname",
      bridges.map((bridge) => `${bridge} . ${bridge}`),
      "accept",
    ),
    // A port lets DHCP's answers in whatever its rules say.
    `${TO_GUESTS} udp dport 68 drop`,
    ANSWERS,
    ...among("iifname . oifname", routes, "accept"),
    `${FROM_GUESTS} ${TO_GUESTS} drop`,
    ...forNodes(cluster, (family, nodes) => [`${FROM_GUESTS} ${family} daddr ${nodes} drop`]),
    ...(storage ? [`${FROM_GUESTS} ip daddr ${storage} drop`] : []),
    // By any address of a node, VXLAN would put frames on every Network.
    `${FROM_GUESTS} ${VXLAN} drop`,
    // What is invalid would leave untranslated.
    ...among("iifname", translated.map(gatewayOf), "ct state new accept"),
    ...among("iifname", announced.map(gatewayOf), "accept"),
    // The rules at a port take an address of the Network for one of its guests.
    ...announced.flatMap((network) =>
      rangesOf(network).map(({ cidr }) => `oifname ${gatewayOf(network)} ${familyOf(cidr)} saddr ${cidr} drop`),
    ),
    ...among("oifname", announced.map(gatewayOf), "accept"),
    "drop",
  ];
}

/** The table that keeps guests from the node itself and from other Networks. It lets all be that is not theirs. */
export function nodeTable(all: Network[], cluster: Cluster | undefined): Table {
  const networks = all.toSorted((a, b) => (a.metadata.name < b.metadata.name ? -1 : 1));
  const translated = networks.filter(({ spec }) => spec.nat).map(gatewayOf);
  const masquerade = among("iifname", translated, `oifgroup != ${GROUP} masquerade`);
  return {
    sets: {},
    chains: {
      // Traffic between guests must not fill the node's connection table.
      untracked: {
        hook: hook("prerouting", -300),
        rules: [`${FROM_GUESTS} iifname "sk*" notrack`, `${VXLAN} notrack`],
      },
      "untracked-out": { hook: hook("output", -300), rules: [`${VXLAN} notrack`] },
      input: { hook: hook("input", 0), rules: input(networks) },
      // An answer whose route has gone would follow the node's default route.
      ...(haveMetadata(networks) && {
        output: { hook: hook("output", 0), rules: [`${FROM_METADATA} oifgroup != ${GROUP} drop`] },
      }),
      outside: { rules: outside(networks, cluster) },
      gateway: {
        rules: [
          "meta l4proto { tcp, udp } th dport 53 accept",
          "meta nfproto ipv4 udp dport 67 accept",
          "icmp type echo-request accept",
          "icmpv6 type echo-request accept",
        ],
      },
      forward: { hook: hook("forward", 0), rules: forward(networks, cluster) },
      ...(masquerade.length > 0 && { nat: { hook: hook("postrouting", 100, "nat"), rules: masquerade } }),
    },
  };
}
