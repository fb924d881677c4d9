import ipaddr from "ipaddr.js";

/** Why this is no range of either family, if it is none. Unlike a Network's, it may be of any size and anywhere. */
export function prefixProblem(text: string): string | undefined {
  const isIPv6 = /^[0-9a-f:]+\/\d+$/i.test(text) && ipaddr.IPv6.isValidCIDR(text);
  if (!isIPv6 && !ipaddr.IPv4.isValidCIDRFourPartDecimal(text)) {
    return "must be a range such as 10.0.0.0/8 or fd00::/8; one address is written 10.0.0.1/32";
  }
  const [address, length] = ipaddr.parseCIDR(text);
  const first = (isIPv6 ? ipaddr.IPv6 : ipaddr.IPv4).networkAddressFromCIDR(text);
  const isProper = `${address}` === `${first}` && text.endsWith(`/${length}`);
  return isProper ? undefined : `must begin with the first address of the range: write ${first}/${length}`;
}
