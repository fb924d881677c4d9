import fc from "fast-check";
import { expect, test } from "vitest";
import { addressesIn, byAddress, hostsOf, isHostOf, reverseName, reverseZoneOf, reverseZones } from "./ip.ts";
import { addressNumber, addressText } from "./subnet.ts";

test("IPv4 keeps both ends of a range from hosts, and IPv6 only the first", () => {
  expect([...addressesIn(hostsOf("10.0.0.252/30"))]).toEqual(["10.0.0.253", "10.0.0.254"]);
  expect([...addressesIn(hostsOf("fd00::/126"))]).toEqual(["fd00::1", "fd00::2", "fd00::3"]);
  const addresses = ["fd00::", "fd00::ffff:ffff:ffff:ffff", "fd00:0:0:1::", "10.0.0.1"];
  expect(addresses.map((address) => isHostOf("fd00::/64", address))).toEqual([false, true, false, false]);
  expect(isHostOf("10.0.0.0/24", "::a00:1")).toBe(false);
});

test("addresses are ordered by number", () => {
  const ordered = ["10.0.0.9", "10.0.0.10", "::9", "fd00::a", "fd00::10"];
  expect(ordered.toReversed().sort(byAddress)).toEqual(ordered);
});

test.each([
  ["10.0.0.0/8", ["10.in-addr.arpa"]],
  ["10.20.4.0/23", ["4.20.10.in-addr.arpa", "5.20.10.in-addr.arpa"]],
  ["10.20.4.64/26", ["4.20.10.in-addr.arpa"]],
  ["fd00:20::/64", ["0.0.0.0.0.0.0.0.0.2.0.0.0.0.d.f.ip6.arpa"]],
  ["fd00:20::/65", [..."01234567"].map((digit) => `${digit}.0.0.0.0.0.0.0.0.0.2.0.0.0.0.d.f.ip6.arpa`)],
])("the reverse zones of %s", (cidr, zones) => {
  expect(reverseZones(cidr)).toEqual(zones);
});

test("an address's reverse name lies in one of its range's zones", () => {
  const property = fc.property(fc.ipV4(), fc.integer({ min: 8, max: 30 }), (address, length) => {
    const number = addressNumber(address);
    const cidr = `${addressText(number - (number % 2 ** (32 - length)))}/${length}`;
    const zone = reverseZoneOf(cidr, address);
    return reverseZones(cidr).includes(zone) && reverseName(address).endsWith(`.${zone}`);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});
