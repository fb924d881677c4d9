import fc from "fast-check";
import { expect, test } from "vitest";
import { addressNumber, addressText, cidrProblem, isAddress, isHostIn, overlap, subnetOf } from "./subnet.ts";

const SEEDED = { seed: 1, numRuns: 500 };

test("an address survives being a number", () => {
  fc.assert(
    fc.property(fc.ipV4(), (address) => addressText(addressNumber(address)) === address),
    SEEDED,
  );
});

test.each(["010.0.0.1", "10.1", "0x0a.0.0.1", "10.0.0.256", "10.0.0.1\n", "::1"])("%j is no address", (text) => {
  expect(isAddress(text)).toBe(false);
});

test("the first and last address of a range are no hosts", () => {
  const addresses = ["192.168.0.0", "192.168.0.1", "192.168.1.254", "192.168.1.255", "192.168.2.1"];
  const hosts = addresses.filter((address) => isHostIn(subnetOf("192.168.0.0/23"), address));
  expect(hosts).toEqual(["192.168.0.1", "192.168.1.254"]);
});

test("a range overlaps one inside it, and not its neighbour", () => {
  const [wide, inner, next] = [subnetOf("10.0.0.0/16"), subnetOf("10.0.255.0/24"), subnetOf("10.1.0.0/24")];
  expect([overlap(wide, inner), overlap(inner, wide), overlap(wide, next)]).toEqual([true, true, false]);
});

test.each([
  ["10.0.0.0", "must be an IPv4 range"],
  ["10.0.0.0/33", "must be an IPv4 range"],
  ["10.0.0.0/31", "from 8 to 30"],
  ["10.0.0.5/24", "write 10.0.0.0/24"],
  ["127.0.0.0/24", "loopback"],
  ["169.254.0.0/16", "link-local"],
  ["169.0.0.0/8", "link-local"],
  ["255.255.255.0/24", "broadcast"],
])("guests cannot have %s", (cidr, why) => {
  expect(cidrProblem(cidr)).toContain(why);
});

test("any text is refused as a range, or has room for a gateway and a guest", () => {
  const ranges = fc.stringMatching(/^\d{1,3}\.(0|\d{1,3})\.0\.0\/\d{1,2}$/);
  const property = fc.property(fc.oneof(ranges, fc.string()), (text) => {
    return cidrProblem(text) !== undefined || subnetOf(text).broadcast - subnetOf(text).network >= 3;
  });
  fc.assert(property, SEEDED);
});
