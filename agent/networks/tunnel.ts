import { isIPv6 } from "node:net";
import type { Run } from "../../runtime/process.ts";
import { bridgeName, GROUP, type Link, ownLink, tunnelName } from "./links.ts";

const PORT = "4789";
const ETHERNET_MTU = 1500;
/** A forwarding entry for this MAC says where to send what has no entry of its own. */
const FLOOD = "00:00:00:00:00:00";

/** A guest that could send VXLAN to a node could put frames on any Network. */
const GUARD = `
add table inet skerry
flush table inet skerry
table inet skerry {
  chain input { type filter hook input priority filter; iifgroup ${GROUP} udp dport ${PORT} drop; }
  chain forward { type filter hook forward priority filter; iifgroup ${GROUP} oifgroup != ${GROUP} udp dport ${PORT} drop; }
}
`;

export interface Tunnel {
  network: string;
  vni: number | undefined;
  /** This node's. */
  address: string;
  peers: string[];
}

/** The commands that join a network's bridge to those of the other nodes. `flooded` is whom it reaches now. */
export function planTunnel({ network, vni, address, peers }: Tunnel, links: Link[], flooded: string[]): string[][] {
  const name = tunnelName(network);
  const others = peers.filter((peer) => peer !== address);
  const found = ownLink(name, links);
  const { id, local6, local = local6 } = found?.linkinfo?.info_data ?? {};
  const wanted = vni !== undefined && others.length > 0;
  const kept = wanted && id === vni && local === address ? found : undefined;
  const removal = found && !kept ? [["ip", "link", "del", name]] : [];
  if (!wanted) return removal;

  const reached = kept ? flooded : [];
  const entry = (change: string) => (peer: string) => ["bridge", "fdb", change, FLOOD, "dev", name, "dst", peer];
  const vxlan = ["type", "vxlan", "id", `${vni}`, "local", address, "dstport", PORT];
  const joined = kept?.master === bridgeName(network) && kept.flags.includes("UP");
  return [
    ...removal,
    ...(kept ? [] : [["ip", "link", "add", name, "group", GROUP, ...vxlan]]),
    ...reached.filter((peer) => !others.includes(peer)).map(entry("del")),
    ...others.filter((peer) => !reached.includes(peer)).map(entry("append")),
    ...(joined ? [] : [["ip", "link", "set", name, "master", bridgeName(network), "up"]]),
  ];
}

/** What is left for a guest's packet in one between nodes. */
export function guestMtu({ address, peers }: Tunnel, links: Link[]): number {
  const underlay = links.find((link) => link.addr_info.some(({ local }) => local === address));
  if (!underlay || peers.every((peer) => peer === address)) return ETHERNET_MTU;
  return Math.min(underlay.mtu - (isIPv6(address) ? 70 : 50), ETHERNET_MTU);
}

/** Resolves to the MTU that guests should use. A node that is alone gets no tunnel and no rule. */
export async function ensureTunnel(want: Tunnel, links: Link[], run: Run): Promise<number> {
  const name = tunnelName(want.network);
  const entries: { mac: string; dst?: string }[] = ownLink(name, links)
    ? JSON.parse(await run("bridge", ["-json", "fdb", "show", "dev", name]))
    : [];
  const flooded = entries.flatMap(({ mac, dst }) => (mac === FLOOD && dst) || []);
  // Each time, because reloading the host's own firewall may have flushed it.
  if (want.peers.some((peer) => peer !== want.address)) await run("nft", ["-f", "-"], { input: GUARD });
  for (const [program = "", ...args] of planTunnel(want, links, flooded)) await run(program, args);
  return guestMtu(want, links);
}
