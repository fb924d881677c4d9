import type { Cluster } from "../../resources/cluster.ts";
import { digest } from "../../resources/inline-volumes.ts";
import { COMMON_DEFAULTS, defaultsOf } from "./defaults.ts";
import { COMMON_FLOWS, flowRules, flowSets } from "./flows.ts";
import { forNodes } from "./node-table.ts";
import { PORT_PREFIX, type Port } from "./port.ts";
import { type Direction, renderRules } from "./rules.ts";
import { type Chain, hook, setOf, type Table } from "./table.ts";

/** Ahead of br_netfilter, where that is loaded. */
const PRIORITY = -300;

/** Without these a guest would have no address and no neighbours, so no rule can deny them. */
const HOUSEKEEPING: Chain = {
  rules: [
    "ether type { arp, 0x8035 } accept",
    "ip ttl 1 meta l4proto igmp accept",
    "ip6 hoplimit 255 icmpv6 type 133-137 accept",
    "ip6 hoplimit 1 icmpv6 type { 130, 131, 132, 143 } accept",
  ],
};

const dhcpOf = ({ dhcpServers }: Port, direction: Direction) =>
  direction === "egress"
    ? [
        ...["255.255.255.255", ...dhcpServers].map((server) => `udp dport 67 ip daddr ${server} accept`),
        "udp dport 547 ip6 daddr ff02::1:2 accept",
      ]
    : ["meta protocol ip udp sport 67 udp dport 68 accept", "udp dport 546 ip6 daddr fe80::/64 accept"];

/** A Bridged Network may be the very one that the nodes are on. They can still open connections to its guests. */
const offNodes = (cluster: Cluster | undefined): Chain => ({
  rules: forNodes(cluster, (family, nodes) => [
    `${family} saddr ${nodes} drop`,
    ...(family === "ip" ? [`arp saddr ip ${nodes} drop`] : []),
    `${family} daddr ${nodes} tcp flags & (syn | ack) != syn return`,
    `${family} daddr ${nodes} meta l4proto != { icmp, ipv6-icmp } drop`,
  ]),
});

export const isFiltered = ({ ingress, egress }: Port): boolean => ingress.length + egress.length > 0;

/** No rule of a port's own has a set in braces: the time that nft takes grows with the square of their number. */
function chainsOf(port: Port, direction: Direction): Record<string, Chain> {
  const name = `${port.name}-${direction}`;
  const chains: Record<string, Chain> = {};
  const rules: string[] = [];
  if (!port.router && direction === "egress") {
    const defaults = defaultsOf(port, `${name}-ip6`);
    chains[`${name}-ip6`] = { rules: defaults.ip6 };
    rules.push(...defaults.rules, ...(port.bridged ? ["jump nodes"] : []));
  }
  if (!port.router && direction === "ingress") {
    // A bridge floods what is for a MAC that it does not know, and an untagged uplink brings in every VLAN.
    rules.push(`ether daddr != ${port.mac} @ll,0,8 & 1 == 0 drop`, "jump ip-only");
  }
  if (port.bytesPerSecond) rules.push(`limit rate over ${port.bytesPerSecond} bytes/second drop`);
  if (isFiltered(port)) {
    const { before, after, known } = flowRules(port.name, direction, `${name}-known`);
    const own = renderRules(port[direction], direction);
    // Guests with the same rules share them.
    const shared = `rules-${digest(...own).slice(0, 16)}`;
    chains[`${name}-known`] = { rules: [...known, "accept"] };
    chains[shared] = { rules: own };
    rules.push("jump housekeeping", ...dhcpOf(port, direction), ...before, `jump ${shared}`, ...after);
  }
  return { ...chains, [name]: { rules: [...rules, "accept"] } };
}

/** The table that stands at every guest's port. A tap of Skerry's that it has not been told of carries nothing. */
export function guestsTable(ports: Port[], cluster: Cluster | undefined): Table {
  const dispatch = (link: string, direction: Direction) => [
    ...(ports.length > 0
      ? [`${link} vmap ${setOf(ports.map(({ name, tap }) => `"${tap}" : goto ${name}-${direction}`))}`]
      : []),
    `${link} "${PORT_PREFIX}*" drop`,
  ];
  return {
    sets: Object.assign({}, ...ports.filter(isFiltered).map(({ name }) => flowSets(name))),
    chains: Object.assign(
      {
        egress: { hook: hook("prerouting", PRIORITY), rules: dispatch("iifname", "egress") },
        ingress: { hook: hook("postrouting", PRIORITY), rules: dispatch("oifname", "ingress") },
        housekeeping: HOUSEKEEPING,
        ...(ports.some(({ bridged }) => bridged) && { nodes: offNodes(cluster) }),
        ...COMMON_DEFAULTS,
        ...COMMON_FLOWS,
      },
      ...ports.flatMap((port) => [chainsOf(port, "egress"), chainsOf(port, "ingress")]),
    ),
  };
}
