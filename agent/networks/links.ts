import { createHash } from "node:crypto";
import { ProgramFailed, type Run } from "../../runtime/process.ts";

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
/** A Bridged Network's VLAN, or the near end of a veth pair whose far end is a port of a bridge of the node's own. */
export const uplinkName = (network: string): string => linkName("su", network);
export const uplinkPortName = (network: string): string => linkName("sw", network);

/** The same on whichever node holds the gateway, so that no guest has to learn a new one. */
export const gatewayMac = (network: string): string => `52:54:02${digest(network).slice(0, 6).replace(/../g, ":$&")}`;

/** The API gives no guest a MAC that begins so. */
export const bridgeMac = (network: string, nodeName: string): string =>
  `fe${digest(`${network} ${nodeName}`).slice(0, 10).replace(/../g, ":$&")}`;

/** dnsmasq answers only on a link that has an address. RFC 7600 sets this one aside for such a need. */
export const DHCP_ADDRESS = "192.0.0.8";
/** The dummy address of IPv6, from RFC 9780. */
export const DHCP6_ADDRESS = "100:0:0:1::1";

/** The gateway's link-local address, which guests learn as their IPv6 router. */
export const GATEWAY_LINK_LOCAL = "fe80::1";

type Settings = Record<string, string | number | boolean | undefined>;

/** As `ip -json -details address` prints it. */
export interface Link {
  ifname: string;
  ifindex: number;
  address?: string;
  mtu: number;
  group?: string;
  master?: string;
  /** What it is stacked on. */
  link?: string;
  ifalias?: string;
  flags: string[];
  addr_info: { local: string; prefixlen: number; scope?: string; label?: string; temporary?: boolean }[];
  linkinfo?: { info_kind?: string; info_data?: Settings; info_slave_data?: Settings };
}

export async function readLinks(run: Run): Promise<Map<string, Link>> {
  const links: Link[] = JSON.parse(await run("ip", ["-json", "-details", "-Numeric", "address"]));
  return new Map(links.map((link) => [link.ifname, link]));
}

/** A line for `ip -batch` or `bridge -batch`. No value in it can hold a space: the API has checked each. */
export interface Step {
  network: string;
  command: string;
}

/** Runs all steps in one process, whichever of them fail. Resolves to the first failure of each Network. */
export async function runSteps(program: "ip" | "bridge", steps: Step[], run: Run): Promise<Map<string, string>> {
  const problems = new Map<string, string>();
  if (steps.length === 0) return problems;
  const input = steps.map(({ command }) => `${command}\n`).join("");
  await run(program, ["-force", "-batch", "-"], { input }).catch((error) => {
    const stderr = error instanceof ProgramFailed ? error.stderr : "";
    const failures = [...stderr.matchAll(/(.*?)Command failed -:(\d+)/gs)];
    if (failures.length === 0) throw error;
    for (const [, why = "", line] of failures) {
      const { network = "", command } = steps[Number(line) - 1] ?? {};
      if (!problems.has(network)) problems.set(network, `${program} ${command}: ${why.trim()}`);
    }
  });
  return problems;
}
