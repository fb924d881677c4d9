import type { Static } from "@sinclair/typebox";
import { flag, formatted, group, list, listBy, optional, text } from "./definition/fields.ts";
import { forbidden, invalid, type Problem } from "./definition/kind.ts";
import { domainProblem, OWN_NAMES } from "./dns.ts";
import type { Network } from "./network.ts";
import { FAMILIES, type Family, hostsOf, ipNumber, isHostOf } from "./values/ip.ts";

export { FAMILIES, type Family };

type AddressFormat = "address" | "address6" | "ip";

const span = (address: AddressFormat) =>
  group("A part.", { start: formatted(address, "Its first address."), end: formatted(address, "Its last address.") });

const reservation = (address: AddressFormat) =>
  group("A reservation.", {
    address: formatted(address, "No VM is given it."),
    mac: optional(formatted("mac", "DHCP gives the address to this MAC.")),
    name: optional(formatted("label", "Its name in the Network's domain.")),
  });
export type Reservation = Static<ReturnType<typeof reservation>>;

function family(name: string, cidr: "cidr" | "cidr6", address: AddressFormat, example: string) {
  const range = formatted(cidr, `The range, such as ${example}.`);
  return {
    declared: group(`${name} addresses that Skerry assigns and serves by DHCP.`, {
      cidr: range,
      gateway: optional(formatted(address, "The primary coordinator's address in it. Left out: the first.")),
      ranges: optional(
        list("The parts of it from which Skerry chooses. Left out: all of it.", span(address), {
          minItems: 1,
          maxItems: 64,
        }),
      ),
      reservations: optional(
        listBy("address", "Addresses of machines that are not Skerry's.", reservation(address), { maxItems: 1024 }),
      ),
    }),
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
type Declared = Static<typeof ipv4.declared>;

export const addressSettings = {
  domain: optional(formatted("subdomain", "Each VM is NAME.NAMESPACE in this DNS domain. Left out: NETWORK.internal.")),
  ipv4: optional(ipv4.declared),
  ipv6: optional(ipv6.declared),
};

export const addressStatus = {
  ipv4: ipv4.inForce,
  ipv6: ipv6.inForce,
  domain: optional(text("The DNS domain that is in force.")),
  ranges: optional(list("The parts that are in force, of both families.", span("ip"))),
  reservations: optional(list("The reservations that are in force, of both families.", reservation("ip"))),
  occupied: optional(flag("Whether a VM or a reservation has an address on it. Until then no node serves it any.")),
};

export interface Range {
  cidr: string;
  gateway: string;
}

export const GATEWAY_MAC_PREFIX = "52:54:02:";

const gatewayOf = ({ cidr, gateway }: Declared) => gateway ?? hostsOf(cidr).start;

export function declaredRange({ spec }: Network, family: Family): Range | undefined {
  const range = spec[family];
  return range && { cidr: range.cidr, gateway: gatewayOf(range) };
}

/** The field of a network card that holds its address of each family. */
export const ADDRESS_FIELD = { ipv4: "address", ipv6: "ipv6Address" } as const;

export const addressesOf = (card: { address?: string; ipv6Address?: string }): string[] =>
  FAMILIES.flatMap((family) => card[ADDRESS_FIELD[family]] ?? []);

export function addressProblems(spec: { type: string; domain?: string; ipv4?: Declared; ipv6?: Declared }): Problem[] {
  if (spec.type !== "Managed") {
    return (["domain", ...FAMILIES] as const)
      .filter((field) => spec[field])
      .map((field) => forbidden(`spec.${field}`, `a ${spec.type} Network has its own DHCP and DNS; leave it out`));
  }
  const ofDomain =
    spec.domain && (spec.ipv4 || spec.ipv6 ? domainProblem(spec.domain) : "needs addresses; add ipv4 or ipv6");
  return [
    ...(ofDomain ? [invalid("spec.domain", ofDomain)] : []),
    ...FAMILIES.flatMap((family) => (spec[family] ? familyProblems(`spec.${family}`, spec[family]) : [])),
  ];
}

function familyProblems(path: string, declared: Declared): Problem[] {
  const { cidr, gateway, ranges = [], reservations = [] } = declared;
  const problems: Problem[] = [];
  const refuse = (field: string, why: string) => problems.push(invalid(`${path}.${field}`, why));
  const mustBeHost = (field: string, address: string) =>
    isHostOf(cidr, address) || refuse(field, `must be a host address in ${cidr}`);

  if (gateway) mustBeHost("gateway", gateway);
  for (const [index, { start, end }] of ranges.entries()) {
    mustBeHost(`ranges[${index}].start`, start);
    mustBeHost(`ranges[${index}].end`, end);
    if (ipNumber(end) < ipNumber(start)) refuse(`ranges[${index}].end`, `must not come before its start, ${start}`);
  }
  const macs = reservations.map(({ mac }) => mac?.toLowerCase());
  for (const [index, { address, mac, name }] of reservations.entries()) {
    const item = `reservations[${index}]`;
    mustBeHost(`${item}.address`, address);
    if (address === gatewayOf(declared)) refuse(`${item}.address`, "is the gateway's; choose another");
    const first = macs.indexOf(macs[index]);
    if (mac && first < index) refuse(`${item}.mac`, `is that of the reservation of ${reservations[first]?.address}`);
    if (Object.values(OWN_NAMES).some((own) => own === name)) refuse(`${item}.name`, "is Skerry's; choose another");
  }
  return problems;
}
