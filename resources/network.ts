import { choice, formatted, group, integer, list, optional, text } from "./definition/fields.ts";
import { defineSkerryKind, invalid, type ObjectOf, statusColumn } from "./definition/kind.ts";
import { CLEANUP } from "./definition/metadata.ts";
import { namespaceSelector } from "./definition/selector.ts";
import { addressText, isHostIn, subnetOf } from "./values/subnet.ts";

export const DEFAULT_NETWORK = "default";

const range = {
  cidr: formatted("cidr", "The range, such as 10.20.0.0/24."),
  gateway: optional(formatted("address", "The primary coordinator's address in it. Left out: the first.")),
};

export const Network = defineSkerryKind({
  kind: "Network",
  plural: "networks",
  shortNames: ["net"],
  description:
    "A layer-2 segment for guests on any nodes. Its deletion, and a change of its range, wait until no VM is on it.",
  namespaced: false,
  nameRule: "label",
  finalizers: [CLEANUP],
  spec: {
    type: choice("Managed is a segment that Skerry makes itself.", ["Managed"], { default: "Managed" }),
    ipv4: optional(group("Addresses that Skerry assigns and serves by DHCP. Left out: a plain segment.", range)),
    namespaceSelector,
  },
  status: {
    ipv4: optional(
      group("The range that is in force.", {
        cidr: range.cidr,
        gateway: formatted("address", "The gateway's address."),
      }),
    ),
    vni: optional(integer("The VXLAN identifier that carries it between nodes.", { minimum: 1, maximum: 2 ** 24 - 1 })),
    gatewayNode: optional(text("The node that holds the gateway: the primary.")),
    peers: optional(list("The addresses of the nodes that carry it.", text("An address."))),
  },
  columns: [
    statusColumn,
    { name: "Type", value: ({ spec }) => spec.type },
    { name: "CIDR", value: ({ status }) => status.ipv4?.cidr },
    { name: "Gateway", value: ({ status }) => status.ipv4?.gateway },
  ],
  validate: ({ spec: { ipv4 } }) =>
    ipv4?.gateway && !isHostIn(subnetOf(ipv4.cidr), ipv4.gateway)
      ? [invalid("spec.ipv4.gateway", `must be a host address in ${ipv4.cidr}`)]
      : [],
});
export type Network = ObjectOf<typeof Network>;

export type Range = NonNullable<Network["status"]["ipv4"]>;

export function declaredRange({ spec: { ipv4 } }: Network): Range | undefined {
  return ipv4 && { cidr: ipv4.cidr, gateway: ipv4.gateway ?? addressText(subnetOf(ipv4.cidr).network + 1) };
}
