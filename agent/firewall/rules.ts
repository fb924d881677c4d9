import { type Ends, FAMILIES, familyOf, type PlainRule } from "./port.ts";
import { setOf } from "./table.ts";

/** Of a guest's own packets, or of those for it. */
export type Direction = "egress" | "ingress";

const PROTOCOLS = { TCP: "tcp", UDP: "udp", ICMP: "{ icmp, ipv6-icmp }" };

/** nft refuses ranges that overlap. */
function portsOf({ ports = [], portRanges = [] }: PlainRule): string[] {
  const ranges = [...ports.map((port) => ({ start: port, end: port })), ...portRanges];
  const merged: typeof ranges = [];
  for (const range of ranges.sort((a, b) => a.start - b.start)) {
    const last = merged.at(-1);
    if (last && range.start <= last.end + 1) last.end = Math.max(last.end, range.end);
    else merged.push({ ...range });
  }
  return merged.map(({ start, end }) => (start === end ? `${start}` : `${start}-${end}`));
}

/** A VM is known by its MAC too, which covers its link-local address and a Network that has no addresses. */
function endMatches({ cidrs, addresses, macs }: Ends, field: string): string[] {
  const among = (header: string, items: string[]) => (items.length > 0 ? [`${header} ${field} ${setOf(items)}`] : []);
  return [
    ...cidrs.map((cidr) => `${familyOf(cidr)} ${field} ${cidr}`),
    ...FAMILIES.flatMap((family) =>
      among(
        family,
        addresses.filter((address) => familyOf(address) === family),
      ),
    ),
    ...among("ether", macs),
  ];
}

/** A chain that drops what is denied, and returns with what is allowed. */
export function renderRules(rules: PlainRule[], direction: Direction): string[] {
  return rules.flatMap((rule) => {
    const ports = portsOf(rule);
    const rest = [
      rule.protocol && `meta l4proto ${PROTOCOLS[rule.protocol]}`,
      ports.length > 0 && `th dport ${setOf(ports)}`,
      rule.action === "Allow" ? "return" : "drop",
    ];
    const ends = rule.ends ? endMatches(rule.ends, direction === "egress" ? "daddr" : "saddr") : [""];
    return ends.map((end) => [end, ...rest].filter(Boolean).join(" "));
  });
}
