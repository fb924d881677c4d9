import { createHash } from "node:crypto";
import { isIPv6 } from "node:net";
import { FABRIC_ASN } from "../../resources/fabric.ts";

/** Not 179, which an FRR or BIRD of the operator's may have. */
export const BGP_PORT = 1790;

/** Whom a node's FRR talks to, and what it tells the outside. */
export interface Routing {
  address: string;
  reflectors: string[];
  /** Those whose routes this node reflects. */
  clients: string[];
  /** As the upstream peers see it. */
  asn: number;
  upstream: { address: string; asn: number }[];
  announced: string[];
  /** Of the VXLAN links on this node that are not Skerry's. */
  foreignVnis: number[];
}

const indented = (lines: string[]) => lines.map((line) => ` ${line}`);
const section = (header: string, lines: string[]) => (lines.length > 0 ? [header, ...indented(lines)] : []);

const routerId = (address: string) =>
  isIPv6(address) ? `10.${createHash("sha256").update(address).digest().subarray(0, 3).join(".")}` : address;

/** Both texts are word for word what FRR prints back, so that any difference is a change to make. */
export const ZEBRA_CONFIG = [
  // With these it neither takes next-hop numbers from another zebra, nor puts back a route which that one removes.
  "no zebra nexthop kernel enable",
  "allow-external-route-update",
].join("\n");

/**
 * No Network of the fabric is named here: FRR finds the tunnels by itself. Its route targets hold a whole VNI, and its
 * route distinguishers hold a counter instead, so VNIs that differ only in their upper bits do not meet.
 */
export function renderBgpd({ address, reflectors, clients, asn, upstream, announced, foreignVnis }: Routing): string {
  const group = (name: string, members: string[], ...more: string[]) =>
    members.length === 0
      ? []
      : [
          ...["peer-group", "remote-as internal", `update-source ${address}`, "timers 3 30", ...more].map(
            (setting) => `neighbor ${name} ${setting}`,
          ),
          ...members.flatMap((member) => [
            `neighbor ${member} peer-group ${name}`,
            `neighbor ${member} port ${BGP_PORT}`,
          ]),
        ];
  const unicast = (family: "ipv4" | "ipv6") => {
    const isOwn = (text: string) => text.includes(":") === (family === "ipv6");
    const peers = upstream.filter((peer) => isOwn(peer.address));
    return section(`address-family ${family} unicast`, [
      // FRR announces a range only while the node has a route to it, as the one with the gateway does.
      ...(peers.length > 0 ? announced.filter(isOwn).map((cidr) => `network ${cidr}`) : []),
      ...peers.flatMap((peer) => [
        `neighbor ${peer.address} activate`,
        `neighbor ${peer.address} route-map nothing in`,
      ]),
    ]);
  };
  return [
    "route-map nothing deny 1",
    ...section(`router bgp ${FABRIC_ASN}`, [
      `bgp router-id ${routerId(address)}`,
      "no bgp ebgp-requires-policy",
      "no bgp default ipv4-unicast",
      "coalesce-time 0",
      ...group("reflectors", reflectors, "timers connect 1"),
      ...group("clients", clients, "passive"),
      ...upstream.flatMap((peer) =>
        [`remote-as ${peer.asn}`, `local-as ${asn} no-prepend replace-as`, "timers 2 6", "timers connect 2"].map(
          (setting) => `neighbor ${peer.address} ${setting}`,
        ),
      ),
      ...unicast("ipv4"),
      ...unicast("ipv6"),
      ...section("address-family l2vpn evpn", [
        ...(reflectors.length > 0 ? ["neighbor reflectors activate"] : []),
        ...(clients.length > 0 ? ["neighbor clients activate", "neighbor clients route-reflector-client"] : []),
        "advertise-all-vni",
        // It would take a guest that moves five times in three minutes for two guests with one MAC.
        "no dup-addr-detection",
        // Targets that match no other, so that no route passes between Skerry's tunnels and these, or among these.
        ...foreignVnis.flatMap((vni) => section(`vni ${vni}`, ["route-target import 1:1", "route-target export 1:2"])),
      ]),
    ]),
  ].join("\n");
}
