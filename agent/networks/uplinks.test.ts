import { expect, test } from "vitest";
import type { Wire } from "./declared.ts";
import { GROUP, type Link } from "./links.ts";
import { planCreations } from "./plan-links.ts";
import { planReturns, uplinkObstacle, uplinksOf } from "./uplinks.ts";

const wire = (name: string, parent: string, vlan?: number, mtu = 1500): Wire => ({
  ...{ name, uid: name, generation: 1, type: "Bridged", vni: undefined, ranges: [], routed: false, announce: false },
  mtu,
  uplink: { interface: parent, vlan },
});
const link = (ifname: string, fields: Partial<Link> = {}): [string, Link] => [
  ifname,
  { ifname, ifindex: 1, mtu: 1500, flags: ["UP"], addr_info: [], ...fields },
];
const links = new Map([
  link("eno1", { addr_info: [{ local: "10.0.0.1", prefixlen: 24, scope: "0" }] }),
  link("eno2"),
  link("eno3", { master: "sk-old" }),
  link("eno4", { master: "sk-old" }),
  link("sk-old", { group: GROUP, ifalias: "eno3" }),
  link("su-old", { group: GROUP, link: "eno1", linkinfo: { info_kind: "vlan", info_data: { id: 30 } } }),
]);

test.each([
  [wire("a", "eno9"), "no interface eno9"],
  [wire("a", "sk-old"), "no interface sk-old of its own"],
  [wire("a", "eno1"), "eno1 has the address 10.0.0.1"],
  [wire("a", "eno3"), "eno3 is part of sk-old"],
  [wire("a", "eno2"), "Network first has eno2"],
  [wire("a", "eno2", 30, 9000), "eno2 has an MTU of 1500"],
])("an uplink that would do harm, or cannot work, is refused: %#", (one, message) => {
  expect(uplinkObstacle(one, [wire("first", "eno2"), one], links)).toContain(message);
});

test("a VLAN may be on an interface that the node uses, and is made anew for another id or interface", () => {
  const commands = (one: Wire) => planCreations(uplinksOf(one, links), links).map(({ command }) => command);
  expect(uplinkObstacle(wire("old", "eno1", 30), [], links)).toBeUndefined();
  expect(commands(wire("old", "eno1", 30))).toEqual([]);
  expect(commands(wire("old", "eno1", 31))).toHaveLength(2);
  expect(commands(wire("old", "eno2", 30))).toEqual([
    "link del dev su-old",
    `link add link eno2 name su-old group ${GROUP} type vlan id 30`,
  ]);
});

test("only the interface that Skerry put into a bridge is taken out again", () => {
  expect(planReturns([wire("old", "eno3")], links)).toEqual([]);
  expect(planReturns([], links).map(({ command }) => command)).toEqual(["link set dev eno3 nomaster"]);
});
