import { choice, flag, formatted, group, integer, list, optional, text } from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf, statusColumn } from "./definition/kind.ts";
import { CLEANUP } from "./definition/metadata.ts";
import { namespaceSelector } from "./definition/selector.ts";
import { metadataService, metadataServiceProblems } from "./metadata-service.ts";
import { addressProblems, addressSettings, addressStatus, FAMILIES, type Range } from "./network-addresses.ts";
import { uplinkProblems, uplinkSettings } from "./network-uplink.ts";

export const DEFAULT_NETWORK = "default";
export const ETHERNET_MTU = 1500;
export const SMALLEST_IPV6_MTU = 1280;

const vni = (description: string) => optional(integer(description, { minimum: 1, maximum: 2 ** 24 - 1 }));
const mtu = (description: string) => optional(integer(description, { minimum: 576, maximum: 65000 }));

const ROUTING = ["nat", "announce", "routeTo"] as const;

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
    type: choice(
      "Managed is EVPN and VXLAN between the nodes. Bridged and SRIOV put guests on a network that is there already.",
      ["Managed", "Bridged", "SRIOV"],
      { default: "Managed" },
    ),
    vni: vni("Managed: the VXLAN identifier. Left out: a free one."),
    mtu: mtu("The guests' MTU. Left out: 1500, or what the cluster network has room for if that is less."),
    ...addressSettings,
    nat: optional(flag("Managed: guests reach the outside under the primary's address.")),
    announce: optional(
      flag("Managed: its ranges are routed to and from the outside, and announced to the Cluster's BGP peers."),
    ),
    routeTo: optional(
      list("Managed: the Networks to which its guests may open connections.", formatted("label", "A Network."), {
        maxItems: 64,
      }),
    ),
    metadataService,
    ...uplinkSettings,
    namespaceSelector,
  },
  status: {
    ...addressStatus,
    vni: vni("The VXLAN identifier that is in force."),
    mtu: optional(integer("The MTU that is in force.")),
    gatewayNode: optional(text("The node that holds the gateway: the primary.")),
    notReady: optional(
      list(
        "The nodes on which it does not work, by cause.",
        group("A cause.", { problem: text("What is wrong."), nodes: list("Where.", text("A Node.")) }),
      ),
    ),
  },
  columns: [
    statusColumn,
    { name: "Type", value: ({ spec }) => spec.type },
    { name: "CIDR", value: ({ status }) => status.ipv4?.cidr ?? status.ipv6?.cidr },
    { name: "Gateway", value: ({ status }) => status.ipv4?.gateway ?? status.ipv6?.gateway },
    { name: "VNI", wide: true, value: ({ status }) => status.vni },
    { name: "MTU", wide: true, value: ({ status }) => status.mtu },
  ],
  validate: ({ spec }) => [
    ...addressProblems(spec),
    ...uplinkProblems(spec),
    ...metadataServiceProblems(spec),
    ...(["vni", ...ROUTING] as const)
      .filter((field) => spec[field] && spec.type !== "Managed")
      .map((field) => forbidden(`spec.${field}`, `does not apply to a ${spec.type} Network; leave it out`)),
    ...ROUTING.filter((field) => spec[field] && spec.type === "Managed" && !spec.ipv4 && !spec.ipv6).map((field) =>
      forbidden(`spec.${field}`, "needs addresses; add ipv4 or ipv6"),
    ),
    ...(spec.ipv6 && spec.mtu && spec.mtu < SMALLEST_IPV6_MTU
      ? [invalid("spec.mtu", `must be at least ${SMALLEST_IPV6_MTU} for IPv6`)]
      : []),
  ],
  validateUpdate: (next, previous) =>
    next.spec.type === previous.spec.type ? [] : [forbidden("spec.type", "cannot change; make another Network")],
});
export type Network = ObjectOf<typeof Network>;

/** The ranges that are in force. */
export const rangesOf = ({ status }: Network): Range[] => FAMILIES.flatMap((family) => status[family] ?? []);
