import { expect, test } from "vitest";
import { routeOf, whyClosed } from "./destinations.ts";

const web = [80, 443];
const settings = {
  allow: [
    { host: "Deb.Example.org", ports: web, redirect: { host: "mirror.test", port: 3142 } },
    { host: "git.example.org", ports: [22], redirect: { host: "near.test" } },
    { host: "*.example.org", ports: web },
    { host: "2001:db8::1", ports: web },
  ],
};

test.each([
  ["deb.example.org", 80, { host: "mirror.test", port: 3142 }],
  ["DEB.example.org.", 443, { host: "mirror.test", port: 3142 }],
  ["git.example.org", 22, { host: "near.test", port: 22 }],
  ["git.example.org", 443, { host: "git.example.org", port: 443 }],
  ["a.b.example.org", 80, { host: "a.b.example.org", port: 80 }],
  ["2001:DB8:0::1", 80, { host: "2001:db8::1", port: 80 }],
])("the first rule that matches decides where %s port %i goes", (host, port, to) => {
  expect(routeOf(settings, { host, port })).toEqual(to);
});

test.each([
  ["example.org", 80],
  ["badexample.org", 80],
  ["www.example.org.test", 80],
  ["www.example.org", 22],
  ["other.test\0.example.org", 80],
  ["other.test .example.org", 80],
  [".example.org", 80],
  ["2001:db8::1%eth0", 80],
  ["", 80],
])("no rule matches %j port %i", (host, port) => {
  expect(routeOf(settings, { host, port })).toBeUndefined();
});

test("an empty list allows nothing, and * every host at its ports", () => {
  const asked = { host: "any.test", port: 80 };
  expect(routeOf({ allow: [] }, asked)).toBeUndefined();
  expect(routeOf({ allow: [{ host: "*", ports: [80] }] }, asked)).toEqual(asked);
  expect(routeOf({ allow: [{ host: "*", ports: [443] }] }, asked)).toBeUndefined();
});

const NODES = ["192.0.2.11", "2001:db8::b"];
const CLOSED = {
  "a loopback address": ["127.0.0.1", "127.255.3.4", "::1", "::ffff:127.0.0.1", "::ffff:7f00:1", "64:ff9b::7f00:1"],
  "a link-local address": [
    "169.254.0.1",
    "169.254.255.255",
    "fe80::1",
    "febf::1%eth0",
    "::ffff:a9fe:1",
    "2002:a9fe:1::",
  ],
  "no host's address": [
    "0.0.0.0",
    "0.1.2.3",
    "::",
    "::7f00:1",
    "::ffff:0.0.0.0",
    "224.0.0.1",
    "255.255.255.255",
    "ff02::1",
  ],
  "an address of a node": ["192.0.2.11", "::ffff:192.0.2.11", "64:ff9b::c000:20b", "2001:0DB8:0::B"],
  "no address": ["", "example.org"],
};

test.each(Object.entries(CLOSED))("the guard knows %s in every spelling", (what, addresses) => {
  expect(addresses.map((address) => whyClosed(address, NODES))).toEqual(addresses.map(() => what));
});

test("the guard lets other hosts through, those in private ranges too", () => {
  const others = [
    "192.0.2.12",
    "10.0.0.1",
    "126.255.255.255",
    "169.255.0.1",
    "2001:db8::c",
    "fd00::1",
    "::ffff:10.0.0.1",
  ];
  expect(others.filter((address) => whyClosed(address, NODES))).toEqual([]);
});
