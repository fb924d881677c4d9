import { formatted, group, optional } from "./definition/fields.ts";
import { forbidden, invalid, type Problem } from "./definition/kind.ts";
import { cidrsOverlap } from "./values/subnet.ts";

export const metadataService = optional(
  group("Managed, with ipv4: answers each guest's questions about itself, as EC2 does, on port 80. Left out: none.", {
    address: optional(formatted("address", "The address that guests ask, outside ipv4.cidr. Left out: the gateway.")),
  }),
);

/** A guest sends nothing for these to its gateway. */
const NOT_ROUTED = ["0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3"];

interface Spec {
  type: string;
  ipv4?: { cidr: string };
  metadataService?: { address?: string };
}

export function metadataServiceProblems({ type, ipv4, metadataService }: Spec): Problem[] {
  if (!metadataService) return [];
  if (type !== "Managed" || !ipv4) return [forbidden("spec.metadataService", "needs a Managed Network with ipv4")];
  const { address } = metadataService;
  const range = address && [ipv4.cidr, ...NOT_ROUTED].find((cidr) => cidrsOverlap(cidr, `${address}/32`));
  return range
    ? [invalid("spec.metadataService.address", `must lie outside ${range}; leave it out for the gateway`)]
    : [];
}
