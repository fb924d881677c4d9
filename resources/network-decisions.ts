import { isDeepStrictEqual } from "node:util";
import { stalled, type Verdict } from "./definition/conditions.ts";
import { ETHERNET_MTU, type Network, rangesOf, SMALLEST_IPV6_MTU } from "./network.ts";
import { declaredRange } from "./network-addresses.ts";
import type { Node } from "./node.ts";
import { FAMILIES } from "./values/ip.ts";
import { some } from "./values/lists.ts";
import { cidrsOverlap } from "./values/subnet.ts";

/** What is to be in force, and why that is not what is declared. */
interface Decision {
  status: Partial<Network["status"]>;
  obstacle?: Verdict;
}

const FIRST_VNI = 1000;

/** A VNI stays with the Network that has it. */
export function decideVni({ spec, status }: Network, others: Network[]): Decision {
  if (spec.type !== "Managed") return { status: {} };
  if (spec.vni) {
    const holder = others.find((other) => other.status.vni === spec.vni);
    if (!holder) return { status: { vni: spec.vni } };
    const message = `VNI ${spec.vni} belongs to Network ${holder.metadata.name}; choose another, or leave it out`;
    return { status: {}, obstacle: stalled("VNIInUse", message) };
  }
  if (status.vni) return { status: {} };
  const taken = new Set(others.flatMap((other) => [other.status.vni, other.spec.vni]));
  let vni = FIRST_VNI;
  while (taken.has(vni)) vni++;
  return { status: { vni } };
}

/** A family may be added at any time. `users` names the VMs that keep one from changing or going. */
export function decideRanges(network: Network, others: Network[], users: string): Decision {
  const changed = FAMILIES.filter(
    (family) => !isDeepStrictEqual(declaredRange(network, family), network.status[family]),
  );
  if (users && changed.some((family) => network.status[family])) {
    const message = `its range changes once these VMs are Disabled or on another Network: ${users}`;
    return { status: {}, obstacle: stalled("InUse", message) };
  }
  for (const { cidr } of changed.flatMap((family) => declaredRange(network, family) ?? [])) {
    for (const other of others) {
      const clash = rangesOf(other).find((range) => cidrsOverlap(range.cidr, cidr));
      const message = `${cidr} overlaps ${clash?.cidr} of Network ${other.metadata.name}; choose another range`;
      if (clash) return { status: {}, obstacle: stalled("Overlap", message) };
    }
  }
  return { status: { ipv4: declaredRange(network, "ipv4"), ipv6: declaredRange(network, "ipv6") } };
}

/** All guests of a segment must agree on the MTU, so the node with the least room sets it. */
export function decideMtu({ spec }: Network, nodes: Node[]): Decision {
  const roomOn = ({ status }: Node) => status.fabric?.mtu ?? Number.POSITIVE_INFINITY;
  const carriers = spec.type === "Managed" && nodes.length > 1 ? nodes : [];
  const mtu = Math.min(spec.mtu ?? ETHERNET_MTU, ...carriers.map(roomOn));
  const needed = spec.mtu ?? (spec.ipv6 ? SMALLEST_IPV6_MTU : 0);
  if (mtu >= needed) return { status: { mtu } };
  const tight = some(
    carriers
      .filter((node) => roomOn(node) < needed)
      .map(({ metadata }) => metadata.name)
      .sort(),
  );
  const message = `an MTU of ${needed} leaves no room for VXLAN on ${tight}, so it is ${mtu}. Raise the cluster network's MTU by ${needed - mtu}`;
  return { status: { mtu }, obstacle: stalled("NoRoom", spec.mtu ? `${message}, or lower spec.mtu` : message) };
}
