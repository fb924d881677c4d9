import { formatted, group, list, listBy, optional } from "./definition/fields.ts";
import { invalid, type Problem } from "./definition/kind.ts";
import type { Network } from "./network.ts";
import { canonical, cidrsOverlap, firstHost, isHostIn, subnetOf } from "./values/subnet.ts";

function family(name: string, cidr: "cidr" | "cidr6", address: "address" | "address6", example: string) {
  const range = formatted(cidr, `The range, such as ${example}.`);
  return {
    declared: optional(
      group(`${name} addresses that Skerry assigns and serves by DHCP.`, {
        cidr: range,
        gateway: optional(formatted(address, "The primary coordinator's address in it. Left out: the first.")),
        ranges: optional(
          list(
            "The parts of it from which Skerry chooses. Left out: all of it.",
            group("A part.", {
              start: formatted(address, "Its first address."),
              end: formatted(address, "Its last address."),
            }),
            { maxItems: 64 },
          ),
        ),
        reservations: optional(
          listBy(
            "address",
            "Addresses of machines that are not Skerry's.",
            group("A reservation.", {
              address: formatted(address, "No VM is given it."),
              mac: optional(formatted("mac", "DHCP gives the address to this MAC.")),
              name: optional(formatted("label", "Its name in the Network's domain.")),
            }),
            { maxItems: 1024 },
          ),
        ),
      }),
    ),
    inForce: optional(
      group(`The ${name} range that is in force.`, {
        cidr: range,
        gateway: formatted(address, "The gateway's address."),
      }),
    ),
  };
}

const ipv4 = family("IPv4", "cidr", "address", "10.20.0.0/24");
const ipv6 = family("IPv6", "cidr6", "address6", "fd00:20::/64");

export const addressSettings = {
  domain: optional(formatted("subdomain", "The DNS domain in which its VMs have names.")),
  ipv4: ipv4.declared,
  ipv6: ipv6.declared,
};

export const addressStatus = { ipv4: ipv4.inForce, ipv6: ipv6.inForce };

export const FAMILIES = ["ipv4", "ipv6"] as const;
export type Family = (typeof FAMILIES)[number];

export interface Range {
  cidr: string;
  gateway: string;
}

export function declaredRange({ spec }: Network, family: Family): Range | undefined {
  const range = spec[family];
  return range && { cidr: range.cidr, gateway: canonical(range.gateway ?? firstHost(range.cidr)) };
}

export function addressProblems({ ipv4, ipv6 }: Partial<Record<Family, Partial<Range> & { cidr: string }>>): Problem[] {
  return [
    ...(ipv4?.gateway && !isHostIn(subnetOf(ipv4.cidr), ipv4.gateway)
      ? [invalid("spec.ipv4.gateway", `must be a host address in ${ipv4.cidr}`)]
      : []),
    ...(ipv6?.gateway && !cidrsOverlap(ipv6.cidr, `${ipv6.gateway}/128`)
      ? [invalid("spec.ipv6.gateway", `must be a host address in ${ipv6.cidr}`)]
      : []),
  ];
}
