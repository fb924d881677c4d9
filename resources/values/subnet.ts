import ipaddr from "ipaddr.js";

/** An IPv4 range, with addresses as numbers. */
export interface Subnet {
  network: number;
  broadcast: number;
  prefixLength: number;
}

export const isAddress = (text: string): boolean => ipaddr.IPv4.isValidFourPartDecimal(text);

export const addressNumber = (address: string): number =>
  ipaddr.IPv4.parse(address).octets.reduce((sum, octet) => sum * 256 + octet, 0);

export const addressText = (address: number): string => [24, 16, 8, 0].map((by) => (address >>> by) & 255).join(".");

export function subnetOf(cidr: string): Subnet {
  return {
    network: addressNumber(ipaddr.IPv4.networkAddressFromCIDR(cidr).toString()),
    broadcast: addressNumber(ipaddr.IPv4.broadcastAddressFromCIDR(cidr).toString()),
    prefixLength: ipaddr.IPv4.parseCIDR(cidr)[1],
  };
}

export const isHostIn = (subnet: Subnet, address: string): boolean =>
  addressNumber(address) > subnet.network && addressNumber(address) < subnet.broadcast;

export const overlap = (a: Subnet, b: Subnet): boolean => a.network <= b.broadcast && b.network <= a.broadcast;

const SET_ASIDE = {
  unspecified: "0.0.0.0/8",
  loopback: "127.0.0.0/8",
  "link-local": "169.254.0.0/16",
  multicast: "224.0.0.0/4",
  broadcast: "255.255.255.255/32",
};

/** Why guests cannot be given this range, if they cannot. */
export function cidrProblem(text: string): string | undefined {
  if (!ipaddr.IPv4.isValidCIDRFourPartDecimal(text)) return "must be an IPv4 range such as 10.20.0.0/24";
  const { network, prefixLength } = subnetOf(text);
  const proper = `${addressText(network)}/${prefixLength}`;
  if (prefixLength < 8 || prefixLength > 30) return "must have a prefix length from 8 to 30";
  if (text !== proper) return `must begin with the first address of the range: write ${proper}`;
  const [use, range] = Object.entries(SET_ASIDE).find(([, cidr]) => overlap(subnetOf(cidr), subnetOf(text))) ?? [];
  return use && `overlaps ${range}, which is set aside (${use}); choose a private range such as 10.20.0.0/24`;
}

export const isAddress6 = (text: string): boolean => /^[0-9a-f:]+$/i.test(text) && ipaddr.IPv6.isValid(text);

/** An address has one spelling, so that equal ones are equal texts. */
export function address6Problem(text: string): string | undefined {
  if (!isAddress6(text)) return "must be an IPv6 address such as fd00:20::10";
  return text === canonical(text) ? undefined : `must be in its short form: write ${canonical(text)}`;
}

/** Why guests cannot be given this IPv6 range, if they cannot. */
export function cidr6Problem(text: string): string | undefined {
  if (!/^[0-9a-f:]+\/\d+$/i.test(text) || !ipaddr.IPv6.isValidCIDR(text))
    return "must be an IPv6 range such as fd00:20::/64";
  const first = ipaddr.IPv6.networkAddressFromCIDR(text);
  const prefixLength = ipaddr.IPv6.parseCIDR(text)[1];
  const proper = `${first.toRFC5952String()}/${prefixLength}`;
  if (prefixLength < 64 || prefixLength > 126) return "must have a prefix length from 64 to 126";
  if (text !== proper) return `must be the first address of the range, in its short form: write ${proper}`;
  return /^([23]...|f[cd]..):/.test(proper) ? undefined : "must lie in 2000::/3 or fc00::/7";
}

/** Whether two ranges, or addresses with their prefix lengths, share an address. Those of two families never do. */
export function cidrsOverlap(one: string, other: string): boolean {
  const [[a, aLength], [b, bLength]] = [ipaddr.parseCIDR(one), ipaddr.parseCIDR(other)];
  return a.kind() === b.kind() && a.match(b, Math.min(aLength, bLength));
}

/** An address as the kernel and FRR print it. */
export const canonical = (address: string): string => ipaddr.parse(address).toString();
