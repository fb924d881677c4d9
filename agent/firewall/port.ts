import { type Firewall, inReadingOrder, peersOf, type Rule, selectionId, takesIn } from "../../resources/firewall.ts";
import { digest } from "../../resources/inline-volumes.ts";
import type { Network } from "../../resources/network.ts";
import { addressesOf } from "../../resources/network-addresses.ts";
import { bytesOf } from "../../resources/values/size.ts";
import type { Card, VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { DHCP_ADDRESS } from "../networks/links.ts";

export const PORT_PREFIX = "st-";

/** The name of a card's tap. It is the same on every node, and known before the tap is made. */
export const portName = ({ spec }: VirtualMachineInstance, { network, mac }: Card): string =>
  PORT_PREFIX + digest(spec.uuid, network, mac).slice(0, 12);

/** Who is at the other end. */
export interface Ends {
  cidrs: string[];
  addresses: string[];
  macs: string[];
}

/** A rule with nothing left to look up. Without `ends` it is for anywhere. */
export type PlainRule = Omit<Rule, "from" | "to"> & { ends?: Ends | undefined };

/** Where a guest's card meets a bridge. */
export interface Port {
  name: string;
  /** The link's name. Only a tap that was not made from Skerry's definition has another than `name`. */
  tap: string;
  mac: string;
  /** None where Skerry assigns none, and the guest may use any. */
  addresses: string[];
  /** Where it may renew its lease. */
  dhcpServers: string[];
  bridged: boolean;
  router: boolean;
  bytesPerSecond: number | undefined;
  ingress: PlainRule[];
  egress: PlainRule[];
}

/** As nft names them. */
export const FAMILIES = ["ip", "ip6"] as const;
export type Family = (typeof FAMILIES)[number];

export const familyOf = (address: string): Family => (address.includes(":") ? "ip6" : "ip");

function plainRule(rule: Rule, firewall: Firewall, namespace: string | undefined): PlainRule {
  const { from: _from, to: _to, ...traffic } = rule;
  const peers = peersOf(rule);
  if (!peers) return traffic;
  const cards = [];
  for (const peer of peers.filter(({ cidr }) => !cidr)) {
    const found = firewall.status.selections?.find(({ id }) => id === selectionId(firewall, peer))?.cards;
    // Until the controller has said who is meant, a Deny is for everybody and an Allow for nobody.
    if (!found && rule.action === "Deny") return traffic;
    cards.push(...(found ?? []).filter((card) => peer.namespaces || card.namespace === namespace));
  }
  const cidrs = peers.flatMap(({ cidr }) => cidr ?? []);
  return {
    ...traffic,
    ends: { cidrs, addresses: cards.flatMap((card) => card.addresses), macs: cards.map(({ mac }) => mac) },
  };
}

export function portOf(
  instance: VirtualMachineInstance,
  card: Card,
  all: Firewall[],
  network: Network | undefined,
): Port {
  const firewalls = all
    .filter(({ spec }) => spec.network === card.network && takesIn(spec, instance))
    .sort(inReadingOrder);
  const rules = (direction: "ingress" | "egress") =>
    firewalls.flatMap((firewall) =>
      (firewall.spec[direction] ?? []).map((rule) => plainRule(rule, firewall, instance.metadata.namespace)),
    );
  const name = portName(instance, card);
  return {
    name,
    tap: name,
    mac: card.mac.toLowerCase(),
    addresses: addressesOf(card),
    dhcpServers: network?.status.ipv4 ? [network.status.ipv4.gateway, DHCP_ADDRESS] : [],
    bridged: network?.spec.type === "Bridged",
    router: firewalls.some(({ spec }) => spec.router),
    bytesPerSecond: card.limits?.bandwidth === undefined ? undefined : bytesOf(card.limits.bandwidth),
    ingress: rules("ingress"),
    egress: rules("egress"),
  };
}
