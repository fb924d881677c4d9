import { expect, test } from "vitest";
import type { Declared, Wire } from "./declared.ts";
import { planAnnouncements, planFlooding } from "./forwarding-entries.ts";
import { bridgeName, GROUP, gatewayMac, type Link, tunnelName } from "./links.ts";
import { obstacleTo, planCreations, planRemovals, planSettings } from "./plan-links.ts";
import { roomIn, type WantedLink, wantedLinks } from "./wanted-links.ts";

const link = (ifname: string, addresses: string[] = [], more: Partial<Link> = {}): Link => ({
  ifname,
  ifindex: 1,
  mtu: 1500,
  flags: ["UP"],
  addr_info: addresses.map((text) => ({
    local: text.replace(/\/.*/, ""),
    prefixlen: Number(text.replace(/.*\//, "")),
  })),
  ...more,
});
const byName = (...links: Link[]) => new Map(links.map((one) => [one.ifname, one]));
const lines = (steps: { command: string }[]) => steps.map(({ command }) => command);

const values = (settings: WantedLink["settings"] = {}) =>
  Object.fromEntries(Object.entries(settings).map(([key, [value]]) => [key, value]));
const asMade = ({ name, addresses, mac, mtu, master, kind, fixed, settings, portSettings }: WantedLink) =>
  link(name, addresses, {
    group: GROUP,
    address: mac,
    mtu,
    master,
    linkinfo: { info_kind: kind, info_data: { ...fixed, ...values(settings) }, info_slave_data: values(portSettings) },
  });

const lan: Wire = {
  name: "lan",
  uid: "",
  generation: 1,
  type: "Managed",
  vni: 1000,
  mtu: 1500,
  ranges: [{ cidr: "10.20.0.0/24", gateway: "10.20.0.1" }],
  routed: false,
  announce: false,
};
const primary: Declared = {
  nodeName: "n1",
  address: "10.0.0.1",
  isPrimary: true,
  isCoordinator: true,
  others: ["10.0.0.2", "10.0.0.3"],
  reflectors: ["10.0.0.1"],
  bgp: undefined,
  wires: [lan],
};
const wantedBy = (node: Partial<Declared> = {}, wire: Partial<Wire> = {}, room = 1550) =>
  wantedLinks({ ...lan, ...wire }, { ...primary, ...node }, room);
const made = byName(...wantedBy().map(asMade));
const plan = (wanted: WantedLink[], links = made) =>
  lines([...planRemovals(wanted, links), ...planCreations(wanted, links), ...planSettings(wanted, links)]);
const [, tunnel] = wantedBy() as [WantedLink, WantedLink];

test("links that are as they should be are left alone", () => {
  expect(plan(wantedBy())).toEqual([]);
});

test("a node that is no longer the primary gives up the gateway, and nothing else", () => {
  expect(plan(wantedBy({ isPrimary: false }))).toEqual(["link del dev sg-lan"]);
});

test("a node that is alone has no tunnel, and its guests a full MTU", () => {
  expect(plan(wantedBy({ others: [] }, {}, 1450))).toEqual(["link del dev sv-lan"]);
});

test("the MTU leaves room for VXLAN over either family", () => {
  const eth0 = link("eth0", ["10.0.0.1/24", "fd00::1/64"]);
  expect([roomIn([eth0], "10.0.0.1"), roomIn([eth0], "fd00:0::1")]).toEqual([1450, 1430]);
  expect(new Set(wantedBy({}, {}, 1450).map(({ mtu }) => mtu))).toEqual(new Set([1450]));
});

test("another VNI takes a new tunnel", () => {
  expect(lines(planCreations(wantedBy({}, { vni: 2 ** 24 - 1 }), made))).toEqual([
    "link del dev sv-lan",
    expect.stringContaining("type vxlan id 16777215 local 10.0.0.1 "),
  ]);
});

test("a bridge and a tunnel with other settings are put right in place, and the gateway moves off the bridge", () => {
  const [bridge, vxlan] = [...made.values()] as [Link, Link];
  const { linkinfo } = vxlan;
  const edited = byName(
    { ...bridge, ...link("sk-lan", ["10.20.0.1/24"]), address: gatewayMac("lan") },
    { ...vxlan, linkinfo: { ...linkinfo, info_data: { ...linkinfo?.info_data, learning: true } } },
  );
  expect(plan(wantedBy(), edited)).toEqual([
    expect.stringContaining(`link add name sg-lan group ${GROUP} address ${gatewayMac("lan")} type veth`),
    "address del 10.20.0.1/24 dev sk-lan",
    `link set dev sk-lan address ${bridge.address}`,
    "address replace 192.0.0.8/32 dev sk-lan",
    "link set dev sv-lan type vxlan nolearning",
  ]);
});

test("a link or a range that is the node's own is not taken", () => {
  const obstacle = (own: Link, links = byName(own)) => obstacleTo(lan, wantedBy(), links, [own]);
  const eth1 = link("eth1", ["10.20.0.77/16"]);
  expect(obstacle(link("sk-lan"))).toContain("Skerry did not make");
  expect(obstacle(eth1)).toContain("overlaps 10.20.0.77/16 on the node's own eth1");
  expect(obstacle(eth1, made)).toBeUndefined();
  expect(plan([], byName(link("sk-lan"), link("sv-lan")))).toEqual([]);
});

test("a bridge stays while a guest is on it", () => {
  expect(plan([])).toContain("link del dev sk-lan");
  expect(plan([], byName(...made.values(), link("vnet3", [], { master: "sk-lan" })))).toEqual([
    "link del dev sv-lan",
    "link del dev sg-lan",
  ]);
});

test("long names give links that Linux takes, and that differ", () => {
  const names = ["a-very-long-network-1", "a-very-long-network-2"].flatMap((name) => [
    bridgeName(name),
    tunnelName(name),
  ]);
  expect(new Set(names).size).toBe(4);
  expect(Math.max(...names.map(({ length }) => length))).toBe(15);
});

test("a tunnel floods to every other node, and keeps no MAC but those from FRR", () => {
  const flood = "00:00:00:00:00:00";
  const entry = (mac: string, dst: string, ...flags: string[]) => ({ mac, dst, flags, ifname: "sv-lan" });
  const entries = [
    entry(flood, "10.0.0.2"),
    entry(flood, "10.0.0.9"),
    entry("52:54:01:00:00:01", "10.0.0.2", "extern_learn"),
    entry("52:54:01:00:00:02", "10.0.0.2"),
  ];
  expect(lines(planFlooding(tunnel, primary, entries))).toEqual([
    `fdb del ${flood} dev sv-lan dst 10.0.0.9 self`,
    "fdb del 52:54:01:00:00:02 dev sv-lan dst 10.0.0.2 self",
    `fdb append ${flood} dev sv-lan dst 10.0.0.3`,
  ]);
});

test("a gateway announces itself until its own bridge has it", () => {
  const on = (ifname: string) => new Map([[ifname, [{ mac: gatewayMac("lan"), ifname, flags: [] }]]]);
  expect(planAnnouncements(wantedBy(), on("sv-lan"))).toHaveLength(1);
  expect(planAnnouncements(wantedBy(), on("sp-lan"))).toEqual([]);
});
