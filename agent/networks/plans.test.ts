import { expect, test } from "vitest";
import { planBridge } from "./bridge.ts";
import { bridgeName, GROUP, type Link, linksToRemove, tunnelName } from "./links.ts";
import { guestMtu, planTunnel } from "./tunnel.ts";

const link = (ifname: string, addresses: string[] = [], more: Partial<Link> = {}): Link => ({
  ifname,
  mtu: 1500,
  flags: ["UP"],
  addr_info: addresses.map((text) => ({
    family: "inet",
    local: text.replace(/\/.*/, ""),
    prefixlen: Number(text.replace(/.*\//, "")),
  })),
  ...more,
});
const lines = (commands: string[][]) => commands.map((command) => command.join(" "));

const eth0 = link("eth0", ["10.0.0.1/24"]);
const lan = {
  network: "lan",
  nodeName: "n1",
  range: { cidr: "10.20.0.0/24", gateway: "10.20.0.1" },
  holdsGateway: true,
};
const macIn = (commands: string[][]) =>
  lines(commands)
    .join(" ")
    .match(/(\w\w:){5}\w\w/)?.[0];
const gatewayMac = macIn(planBridge(lan, []));
const gateway = link("sk-lan", ["10.20.0.1/24"], { group: GROUP, address: gatewayMac });

test("the gateway has the same MAC on any node, and no other bridge has it", () => {
  expect(macIn(planBridge({ ...lan, nodeName: "n2" }, []))).toBe(gatewayMac);
  const others = ["n1", "n2"].map((nodeName) => macIn(planBridge({ ...lan, nodeName, holdsGateway: false }, [])));
  expect(new Set([gatewayMac, ...others]).size).toBe(3);
});

test("a bridge that is as it should be is left alone", () => {
  expect(planBridge(lan, [eth0, gateway])).toEqual([]);
});

test("a node that is no longer the primary gives up the gateway's address and MAC", () => {
  expect(lines(planBridge({ ...lan, holdsGateway: false }, [gateway]))).toEqual([
    "address del 10.20.0.1/24 dev sk-lan",
    "address add 192.0.0.8/32 dev sk-lan",
    expect.stringMatching(/^link set sk-lan address 5a:/),
  ]);
});

test("a link or a range that is the host's own is not taken", () => {
  expect(() => planBridge(lan, [link("sk-lan")])).toThrow("Skerry did not make");
  expect(() => planBridge(lan, [link("eth1", ["10.20.0.77/16"])])).toThrow(
    "overlaps 10.20.0.77/16 on the node's own eth1",
  );
  expect(linksToRemove("lan", [link("sk-lan"), link("sv-lan")])).toEqual([]);
});

test("a bridge stays while a guest is on it", () => {
  const ours = [gateway, link("sv-lan", [], { group: GROUP, master: "sk-lan" })];
  expect(linksToRemove("lan", ours)).toEqual(["sv-lan", "sk-lan"]);
  expect(() => linksToRemove("lan", [...ours, link("vnet3", [], { master: "sk-lan" })])).toThrow("vnet3");
});

test("long names give links that Linux takes, and that differ", () => {
  const names = ["a-very-long-network-1", "a-very-long-network-2"].flatMap((name) => [
    bridgeName(name),
    tunnelName(name),
  ]);
  expect(new Set(names).size).toBe(4);
  expect(Math.max(...names.map(({ length }) => length))).toBe(15);
});

const span = { network: "lan", vni: 1000, address: "10.0.0.1", peers: ["10.0.0.1", "10.0.0.2", "10.0.0.3"] };
const tunnel = link("sv-lan", [], {
  group: GROUP,
  master: "sk-lan",
  linkinfo: { info_data: { id: 1000, local: "10.0.0.1" } },
});

test("a change of nodes changes only the tunnel's list of peers", () => {
  expect(lines(planTunnel(span, [tunnel], ["10.0.0.2", "10.0.0.9"]))).toEqual([
    "bridge fdb del 00:00:00:00:00:00 dev sv-lan dst 10.0.0.9",
    "bridge fdb append 00:00:00:00:00:00 dev sv-lan dst 10.0.0.3",
  ]);
});

test("a node that is alone has no tunnel, and its guests a full MTU", () => {
  const alone = { ...span, peers: ["10.0.0.1"] };
  expect(lines(planTunnel(alone, [tunnel], []))).toEqual(["ip link del sv-lan"]);
  expect([guestMtu(alone, [eth0]), guestMtu(span, [eth0]), guestMtu(span, [{ ...eth0, mtu: 9000 }])]).toEqual([
    1500, 1450, 1500,
  ]);
});
