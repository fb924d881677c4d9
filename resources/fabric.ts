import { formatted, group, integer, list, listBy, optional, text } from "./definition/fields.ts";
import { invalid, type Problem } from "./definition/kind.ts";

export const DEFAULT_ASN = 64512;
/** The private autonomous system of the sessions between nodes. As it never changes, no setting resets those. */
export const FABRIC_ASN = 4200021323;

const asn = (description: string, options = {}) =>
  integer(description, { minimum: 1, maximum: 2 ** 32 - 2, ...options });

export const bgpSettings = optional(
  group("BGP with the routers outside the cluster.", {
    asn: asn("The autonomous system that the peers see.", { default: DEFAULT_ASN }),
    peers: optional(
      listBy(
        "address",
        "The routers to which coordinators announce the Networks that ask for it.",
        group("A router.", {
          address: formatted("ip", "Its address. It is told the ranges of this address's family."),
          asn: asn("Its autonomous system, which differs from the cluster's."),
        }),
        { maxItems: 16 },
      ),
    ),
  }),
);

export function bgpProblems({
  asn = DEFAULT_ASN,
  peers = [],
}: {
  asn?: number;
  peers?: { asn: number }[];
} = {}): Problem[] {
  const taken = `is what the nodes use between themselves; choose another`;
  return [
    ...(asn === FABRIC_ASN ? [invalid("spec.bgp.asn", taken)] : []),
    ...peers.flatMap((peer, index) => {
      const field = `spec.bgp.peers[${index}].asn`;
      if (peer.asn === asn) return invalid(field, "must differ from spec.bgp.asn: the sessions are external BGP");
      return peer.asn === FABRIC_ASN ? invalid(field, taken) : [];
    }),
  ];
}

const addresses = (description: string) => list(description, text("An address."));

export const fabricStatus = optional(
  group("The nodes that carry Managed Networks, by their cluster addresses.", {
    reflectors: addresses("The route reflectors."),
    clients: addresses("The other nodes."),
    guarded: optional(addresses("The nodes' further addresses. Guests are kept from all three lists.")),
    cutOff: optional(addresses("The fenced nodes, whose VXLAN the others drop.")),
  }),
);

export const nodeFabric = optional(
  group("This node's part in carrying Managed Networks.", {
    mtu: optional(integer("The largest guest's packet that fits in one of the cluster network.")),
    addresses: addresses("Its addresses besides the one on the cluster network."),
    unreached: optional(addresses("The route reflectors and BGP peers with which it has had no session for 15 s.")),
    problem: optional(text("What is wrong with its FRR.")),
  }),
);
