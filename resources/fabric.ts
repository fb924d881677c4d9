import { formatted, group, integer, list, listBy, optional, text } from "./definition/fields.ts";

export const DEFAULT_ASN = 64512;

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
          asn: asn("Its autonomous system."),
        }),
        { maxItems: 16 },
      ),
    ),
  }),
);

const addresses = (description: string) => list(description, text("An address."));

export const fabricStatus = optional(
  group("The nodes that carry Managed Networks, by their cluster addresses.", {
    reflectors: addresses("The route reflectors."),
    clients: addresses("The other nodes."),
  }),
);

export const nodeFabric = optional(
  group("This node's part in carrying Managed Networks.", {
    mtu: optional(integer("The largest guest's packet that fits in one of the cluster network.")),
    sessions: optional(addresses("The route reflectors and upstream peers with which its BGP session is up.")),
    problem: optional(text("What keeps it from playing that part.")),
  }),
);
