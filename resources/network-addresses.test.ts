import { expect, test } from "vitest";
import type { Manifest } from "./definition/kind.ts";
import { validate } from "./definition/validation.ts";
import { Network } from "./network.ts";

type Spec = NonNullable<Manifest<Network>["spec"]>;

const MAC = "02:00:00:00:00:aa";
const four = (more: Spec["ipv4"] = {}): Spec => ({ ipv4: { cidr: "10.0.0.0/24", ...more } });
const six = (more: Spec["ipv6"]): Spec => ({ ipv6: { cidr: "fd00::/64", ...more } });

test.each<[Spec, string]>([
  [six({ gateway: "fd00::" }), "spec.ipv6.gateway: must be a host address in fd00::/64"],
  [six({ gateway: "FD00:0::1" }), "write fd00::1"],
  [six({ reservations: [{ address: "fd01::5" }] }), "reservations[0].address: must be a host address in fd00::/64"],
  [four({ ranges: [{ start: "10.0.0.9", end: "10.0.1.9" }] }), "ranges[0].end: must be a host address in 10.0.0.0/24"],
  [four({ ranges: [{ start: "10.0.0.10", end: "10.0.0.9" }] }), "must not come before its start, 10.0.0.10"],
  [four({ reservations: [{ address: "10.0.0.1" }] }), "is the gateway's"],
  [four({ reservations: [{ address: "10.0.0.5" }, { address: "10.0.0.5" }] }), "reservations[1]"],
  [four({ reservations: [{ address: "10.0.0.5", name: "ns" }] }), "reservations[0].name: is Skerry's"],
  [
    four({ reservations: [MAC, MAC.toUpperCase()].map((mac, index) => ({ mac, address: `10.0.0.${5 + index}` })) }),
    "reservations[1].mac: is that of the reservation of 10.0.0.5",
  ],
  [{ domain: "example.com" }, "needs addresses"],
  [{ ...four(), domain: "0.0.10.in-addr.arpa" }, "is for reverse names"],
  [{ ...four(), domain: "10.0.0.1" }, "begins with a letter"],
  [{ ...four(), domain: `${"a".repeat(64)}.com` }, "63 characters between dots"],
  [{ ...four(), domain: `${"a.".repeat(62)}com` }, "at most 125 characters"],
  [{ ...four(), type: "Bridged", interface: "eth1" }, "spec.ipv4: a Bridged Network has its own DHCP"],
])("%j is refused", (spec, why) => {
  const network = { apiVersion: Network.apiVersion, kind: Network.kind, metadata: { name: "lan" }, spec };
  const problems = validate(Network, network).map(({ field, message }) => `${field}: ${message}`);
  expect(problems).toEqual([expect.stringContaining(why)]);
});
