import { formatted, group, integer, list, optional } from "./definition/fields.ts";

export const DNS_PORT = 53;

/** The condition of a Network that says that a coordinator does not serve names. */
export const DNS_DEGRADED = "DNSDegraded";

export const dnsSettings = optional(
  group("How the coordinators serve the Networks' zones.", {
    secondaries: optional(
      list("The name servers that may transfer the zones, and are told of changes.", formatted("ip", "An address."), {
        maxItems: 32,
      }),
    ),
    port: optional(integer(`PowerDNS's port. Left out: ${DNS_PORT}.`, { minimum: 1, maximum: 65535 })),
  }),
);

/** The names that Skerry itself has in each Network's domain. */
export const OWN_NAMES = { gateway: "gateway", nameServer: "ns" };

export const defaultDomain = (network: string): string => `${network}.internal`;

export const vmDnsName = ({ name, namespace }: { name: string; namespace?: string }, domain: string): string =>
  `${name}.${namespace}.${domain}`;

/** A name has at most 253 characters, of which a VM and its namespace may take 64 each. */
const LONGEST_DOMAIN = 125;

export function domainProblem(domain: string): string | undefined {
  if (domain.length > LONGEST_DOMAIN)
    return `must be at most ${LONGEST_DOMAIN} characters, to leave room for the names of a VM and its namespace`;
  if (domain.split(".").some((label) => label.length > 63)) return "must have at most 63 characters between dots";
  if (/(^|\.)(in-addr|ip6)\.arpa$|^arpa$/.test(domain)) return "is for reverse names, which Skerry makes by itself";
  return /(^|\.)[a-z][^.]*$/.test(domain) ? undefined : "must have a last part that begins with a letter";
}
