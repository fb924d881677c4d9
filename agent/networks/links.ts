import { createHash } from "node:crypto";
import type { Run } from "../../runtime/process.ts";

/** The link group that marks a link as Skerry's: "SK". Unlike an alias, it is set in the call that makes the link. */
export const GROUP = "21323";

export const digest = (text: string): string => createHash("sha256").update(text).digest("hex");

/** Linux allows 15 characters. */
const linkName = (prefix: string, network: string) =>
  network.length <= 12 ? `${prefix}-${network}` : `${prefix}_${digest(network).slice(0, 12)}`;

export const bridgeName = (network: string): string => linkName("sk", network);
export const tunnelName = (network: string): string => linkName("sv", network);
/** The gateway is a veth pair on the primary: this end has its addresses, and the other is a port of the bridge. */
export const gatewayName = (network: string): string => linkName("sg", network);
export const gatewayPortName = (network: string): string => linkName("sp", network);

/** The same on whichever node holds the gateway, so that no guest has to learn a new one. */
export const gatewayMac = (network: string): string => `52:54:02${digest(network).slice(0, 6).replace(/../g, ":$&")}`;

/** dnsmasq answers only on a link that has an address. RFC 7600 sets this one aside for such a need. */
export const DHCP_ADDRESS = "192.0.0.8";

/** As `ip -json -details address` prints it. */
export interface Link {
  ifname: string;
  address?: string;
  mtu: number;
  group?: string;
  master?: string;
  flags: string[];
  addr_info: { family: string; local: string; prefixlen: number }[];
  linkinfo?: { info_data?: { id?: number; local?: string; local6?: string } };
}

export const readLinks = async (run: Run): Promise<Link[]> =>
  JSON.parse(await run("ip", ["-json", "-details", "-Numeric", "address"]));

/** Skerry's link of this name, if there is one. Throws where the name is another's. */
export function ownLink(name: string, links: Link[]): Link | undefined {
  const link = links.find(({ ifname }) => ifname === name);
  if (!link || link.group === GROUP) return link;
  throw new Error(`a link named ${name} exists that Skerry did not make; rename it, or the Network`);
}

/** What Skerry made for a network. Throws while anything else is still plugged into its bridge. */
export function linksToRemove(network: string, links: Link[]): string[] {
  const ours = [tunnelName(network), bridgeName(network)].filter((name) =>
    links.some(({ ifname, group }) => ifname === name && group === GROUP),
  );
  const port = links.find(({ ifname, master = "" }) => ours.includes(master) && !ours.includes(ifname));
  if (port) throw new Error(`the bridge ${port.master} stays for as long as ${port.ifname} is on it`);
  return ours;
}
