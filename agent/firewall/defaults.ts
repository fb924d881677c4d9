// What holds at the port of every guest but a router. nft 1.0.6 has no names for the fields of DHCP and of neighbour
// discovery, so they are read as @th,OFFSET,LENGTH: in bits from the start of the UDP or ICMPv6 header.
import { ipNumber } from "../../resources/values/ip.ts";
import { familyOf, type Port } from "./port.ts";
import { type Chain, setOf } from "./table.ts";

const SOURCE = 64;
const TARGET = 64;
const LINK_LOCAL = "fe80000000000000";

/** A probe from :: for a duplicate claims its target as much as an advertisement does. */
const CLAIMS = ["icmpv6 type nd-neighbor-advert", "ip6 saddr :: icmpv6 type nd-neighbor-solicit"];

/** The bytes before the options, and the option that gives a MAC, by message. */
const DISCOVERY = [
  { type: "nd-router-solicit", bytes: 8, option: "0101" },
  { type: "nd-neighbor-solicit", bytes: 24, option: "0101" },
  { type: "nd-neighbor-advert", bytes: 24, option: "0201" },
];

export const COMMON_DEFAULTS: Record<string, Chain> = {
  // Behind a VLAN tag a frame could slip past the rules, or onto another VLAN. QEMU announces a move by RARP.
  "ip-only": { rules: ["ether type != { ip, ip6, arp, 0x8035 } drop"] },
  defaults: {
    rules: [
      "jump ip-only",
      "ip saddr 0.0.0.0 meta l4proto != { udp, igmp } drop",
      "ip saddr 0.0.0.0 udp dport != 67 drop",
      "udp sport { 67, 547 } drop",
      "udp dport { 68, 546 } drop",
      "icmp type { redirect, router-advertisement } drop",
      "meta protocol ip6 jump defaults6",
    ],
  },
  defaults6: {
    rules: [
      "ip6 saddr :: ip6 daddr != ff02::/16 drop",
      "icmpv6 type { nd-router-advert, nd-redirect } drop",
      `icmpv6 type ${setOf(DISCOVERY.map(({ type }) => type))} ip6 nexthdr != ipv6-icmp drop`,
      // The gateway's link-local address is among these.
      "ip6 saddr fe80::/96 drop",
      ...CLAIMS.map((claim) => `${claim} @th,${TARGET},96 0x${LINK_LOCAL}00000000 drop`),
      // A first fragment that ends before its ports or its ICMPv6 type would match no rule (RFC 7112).
      "frag frag-off 0 @th,0,32 >= 0 return",
      "frag frag-off 0 drop",
    ],
  },
};

const hexOf = (address: string) => `0x${ipNumber(address).toString(16)}`;

/** The last half of the link-local address that follows from a MAC (RFC 4291, appendix A). */
function interfaceId(mac: string): string {
  const bytes = Buffer.from(mac.replaceAll(":", ""), "hex");
  bytes.writeUInt8(bytes.readUInt8(0) ^ 2, 0);
  return `0x${bytes.toString("hex", 0, 3)}fffe${bytes.toString("hex", 3)}`;
}

/** Many guests draw their link-local address at random, so any will do that does not follow from another's MAC. */
function foreign(header: "nh" | "th", at: number, { mac, addresses }: Port): string[] {
  const own = addresses.filter((address) => familyOf(address) === "ip6");
  const field = (from: number, length: number) => `@${header},${at + from},${length}`;
  return [
    [`${field(0, 64)} != 0x${LINK_LOCAL}`, ...own.map((address) => `${field(0, 128)} != ${hexOf(address)}`)].join(" "),
    `${field(0, 64)} 0x${LINK_LOCAL} ${field(88, 16)} 0xfffe ${field(64, 64)} != ${interfaceId(mac)}`,
  ];
}

function forgedAddresses(port: Port): { ip: string[]; ip6: string[] } {
  const own = port.addresses.filter((address) => familyOf(address) === "ip");
  const notOwn = (field: string) => ["0.0.0.0", ...own].map((address) => `${field} != ${address}`).join(" ");
  return {
    ip: [
      notOwn("arp saddr ip"),
      // Likewise a claim, to a host that is probing for the same address.
      `arp saddr ip 0.0.0.0 ${notOwn("arp daddr ip")}`,
      notOwn("ip saddr"),
    ],
    ip6: [
      ...foreign("nh", SOURCE, port).map((match) => `ip6 saddr != :: ${match}`),
      ...CLAIMS.flatMap((claim) => foreign("th", TARGET, port).map((match) => `${claim} ${match}`)),
    ],
  };
}

/** The rules for what a guest sends, and those among them that only IPv6 need pass through. */
export function defaultsOf(port: Port, ip6Chain: string): { rules: string[]; ip6: string[] } {
  const { mac } = port;
  const macHex = mac.replaceAll(":", "");
  const forged = port.addresses.length > 0 ? forgedAddresses(port) : { ip: [], ip6: [] };
  const dropping = (matches: string[]) => matches.map((match) => `${match} drop`);
  return {
    rules: [
      ...dropping([
        `ether saddr != ${mac}`,
        `arp saddr ether != ${mac}`,
        // The server goes by this field, and would release or decline another guest's lease.
        `meta protocol ip udp dport 67 @th,288,48 != 0x${macHex}`,
        ...forged.ip,
      ]),
      "jump defaults",
      `meta protocol ip6 jump ${ip6Chain}`,
    ],
    ip6: [
      ...dropping(forged.ip6),
      // One option at most: the guest's own MAC, or the nonce of a probe.
      "ip6 saddr :: icmpv6 type nd-neighbor-solicit ip6 length 32 @th,192,16 0x0e01 return",
      ...DISCOVERY.flatMap(({ type, bytes, option }) => [
        `icmpv6 type ${type} ip6 length ${bytes + 8} @th,${bytes * 8},64 0x${option}${macHex} return`,
        `icmpv6 type ${type} ip6 length != ${bytes} drop`,
      ]),
    ],
  };
}
