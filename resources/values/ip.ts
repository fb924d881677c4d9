import ipaddr from "ipaddr.js";

// Arithmetic on addresses of either family.

export const FAMILIES = ["ipv4", "ipv6"] as const;
export type Family = (typeof FAMILIES)[number];

export const familyOf = (addressOrCidr: string): Family => (addressOrCidr.includes(":") ? "ipv6" : "ipv4");

const BITS = { ipv4: 32, ipv6: 128 };

export const ipNumber = (address: string): bigint =>
  ipaddr
    .parse(address)
    .toByteArray()
    .reduce((number, byte) => (number << 8n) | BigInt(byte), 0n);

const ipText = (number: bigint, family: Family) =>
  ipaddr
    .fromByteArray(
      Array.from({ length: BITS[family] / 8 }, (_, at) => Number((number >> BigInt(8 * at)) & 255n)).reverse(),
    )
    .toString();

/** Addresses from `start` to `end`, both included. */
export interface Span {
  start: string;
  end: string;
}

function boundsOf(cidr: string) {
  const [address = "", length] = cidr.split("/");
  const family = familyOf(cidr);
  return { family, first: ipNumber(address), size: 2n ** BigInt(BITS[family] - Number(length)) };
}

/** A range's first address is no host's, and in IPv4 neither is its last. */
export function hostsOf(cidr: string): Span {
  const { family, first, size } = boundsOf(cidr);
  return { start: ipText(first + 1n, family), end: ipText(first + size - (family === "ipv4" ? 2n : 1n), family) };
}

export function isHostOf(cidr: string, address: string): boolean {
  const { family, first, size } = boundsOf(cidr);
  const place = ipNumber(address) - first;
  return familyOf(address) === family && place > 0n && place < size - (family === "ipv4" ? 1n : 0n);
}

export function* addressesIn({ start, end }: Span): Generator<string> {
  const last = ipNumber(end);
  for (let next = ipNumber(start); next <= last; next++) yield ipText(next, familyOf(start));
}

/** IPv4 first, and each family by number. */
export const byAddress = (a: string, b: string): number =>
  familyOf(a).localeCompare(familyOf(b)) || Math.sign(Number(ipNumber(a) - ipNumber(b)));

const REVERSE = {
  ipv4: { labelBits: 8, radix: 10, suffix: "in-addr.arpa" },
  ipv6: { labelBits: 4, radix: 16, suffix: "ip6.arpa" },
};

/** The reverse name of the first `bits` of an address. */
function reversed(number: bigint, family: Family, bits: number): string {
  const { labelBits, radix, suffix } = REVERSE[family];
  let name = suffix;
  for (let end = labelBits; end <= bits; end += labelBits) {
    name = `${BigInt.asUintN(labelBits, number >> BigInt(BITS[family] - end)).toString(radix)}.${name}`;
  }
  return name;
}

export const reverseName = (address: string): string =>
  reversed(ipNumber(address), familyOf(address), BITS[familyOf(address)]);

/** Zones end where labels do. A range between two such ends has several, so that none covers a neighbour's addresses. */
function zoneBits(cidr: string): number {
  const { labelBits } = REVERSE[familyOf(cidr)];
  return Math.min(Math.ceil(Number(cidr.split("/")[1]) / labelBits) * labelBits, BITS[familyOf(cidr)] - labelBits);
}

export const reverseZoneOf = (cidr: string, address: string): string =>
  reversed(ipNumber(address), familyOf(cidr), zoneBits(cidr));

/** A range that is smaller than the smallest zone, such as a /26, shares the one around it. */
export function reverseZones(cidr: string): string[] {
  const { family, first, size } = boundsOf(cidr);
  const bits = zoneBits(cidr);
  const zones: string[] = [];
  for (let at = first; at < first + size; at += 2n ** BigInt(BITS[family] - bits)) {
    zones.push(reversed(at, family, bits));
  }
  return zones;
}
