// How a Bridged Network's bridge meets the node's own interface.
import type { Wire } from "./declared.ts";
import { bridgeName, digest, GROUP, type Link, type Step, uplinkName, uplinkPortName } from "./links.ts";
import type { WantedLink } from "./wanted-links.ts";

type Links = Map<string, Link>;

const LINK_SCOPE = "253";

const parentOf = ({ uplink }: Wire, links: Links) => links.get(uplink?.interface ?? "");

/** The interface that goes into the bridge itself. A VLAN and another bridge are reached by a link of Skerry's. */
function borrowed(wire: Wire, links: Links): Link | undefined {
  const parent = parentOf(wire, links);
  return wire.type === "Bridged" && !wire.uplink?.vlan && parent?.linkinfo?.info_kind !== "bridge" ? parent : undefined;
}

/** Why a Bridged or SRIOV Network cannot use its interface. `all` are the node's Networks. */
export function uplinkObstacle(wire: Wire, all: Wire[], links: Links): string | undefined {
  if (!wire.uplink) return undefined;
  const name = wire.uplink.interface;
  const parent = parentOf(wire, links);
  if (!parent || parent.group === GROUP) return `the node has no interface ${name} of its own`;
  if (wire.type === "Bridged" && parent.mtu < wire.mtu) {
    return `${name} has an MTU of ${parent.mtu}; raise it to ${wire.mtu}, or lower spec.mtu`;
  }
  if (!borrowed(wire, links) || parent.master === bridgeName(wire.name)) return undefined;
  if (parent.master) return `${name} is part of ${parent.master} already; name another interface`;
  const address = parent.addr_info.find(({ scope }) => scope !== LINK_SCOPE)?.local;
  if (address) {
    return `${name} has the address ${address}, which would stop working. Move both into a bridge, and name that`;
  }
  const first = all.find((other) => borrowed(other, links) === parent);
  return first === wire ? undefined : `Network ${first?.name} has ${name} already; name another interface, or a VLAN`;
}

export function uplinksOf(wire: Wire, links: Links): WantedLink[] {
  const parent = parentOf(wire, links);
  if (wire.type !== "Bridged" || !parent || borrowed(wire, links)) return [];
  const network = wire.name;
  const link = { network, addresses: [], sysctls: { "ipv6/conf/*/disable_ipv6": 1 } };
  const own = { ...link, name: uplinkName(network), master: bridgeName(network), mtu: wire.mtu };
  const id = wire.uplink?.vlan;
  if (id) return [{ ...own, kind: "vlan", parent: parent.ifname, creation: `id ${id}`, fixed: { id } }];
  const port = uplinkPortName(network);
  // The node's bridge takes the lowest MAC and the smallest MTU among its ports, and must keep those that it has.
  const mac = `fe:ff${digest(network).slice(0, 8).replace(/../g, ":$&")}`;
  return [
    { ...own, kind: "veth", creation: `peer name ${port} group ${GROUP}` },
    { ...link, name: port, kind: "veth", creation: undefined, master: parent.ifname, mtu: parent.mtu, mac },
  ];
}

/** A bridge's alias records which interface Skerry has put into it, so that no other port is ever taken out. */
export function planBorrowing(wires: Wire[], links: Links): Step[] {
  return wires.flatMap((wire) => {
    const [parent, bridge] = [parentOf(wire, links), links.get(bridgeName(wire.name))];
    if (!parent || !bridge) return [];
    const isBorrowed = borrowed(wire, links);
    return [
      ...(isBorrowed && bridge.ifalias !== parent.ifname ? [`${bridge.ifname} alias ${parent.ifname}`] : []),
      ...(isBorrowed && parent.master !== bridge.ifname ? [`${parent.ifname} master ${bridge.ifname}`] : []),
      ...(parent.flags.includes("UP") ? [] : [`${parent.ifname} up`]),
    ].map((words) => ({ network: wire.name, command: `link set dev ${words}` }));
  });
}

/** Gives back the interfaces that their Networks no longer name. */
export function planReturns(wires: Wire[], links: Links): Step[] {
  const wanted = new Map(wires.map((wire) => [bridgeName(wire.name), borrowed(wire, links)?.ifname]));
  return [...links.values()]
    .filter(({ ifname, group, ifalias = "" }) => group === GROUP && links.get(ifalias)?.master === ifname)
    .filter(({ ifname, ifalias }) => wanted.get(ifname) !== ifalias)
    .map(({ ifalias }) => ({ network: "", command: `link set dev ${ifalias} nomaster` }));
}
