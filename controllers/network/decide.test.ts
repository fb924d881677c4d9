import { expect, test } from "vitest";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { waiting } from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import { Network } from "../../resources/network.ts";
import { decideMtu, decideRanges, decideVni } from "../../resources/network-decisions.ts";
import { Node } from "../../resources/node.ts";
import { sample, uidOf } from "../../runtime/fixed-view.ts";
import { fabricOf } from "./fabric.ts";
import { readiness } from "./readiness.ts";

type Parts<T extends Network | Node> = Omit<Manifest<T>, "metadata">;
const network = (name: string, parts: Parts<Network> = {}) => sample(Network, { metadata: { name }, ...parts });

function node(number: number, status: Parts<Node>["status"] = {}, role: Node["spec"]["role"] = "Hypervisor") {
  const networks = [{ name: "lan", uid: uidOf("lan"), generation: 1 }];
  const endpoint = { address: `10.0.${number >> 8}.${number & 255}`, port: 1 };
  return sample(Node, { metadata: { name: `n${number}` }, spec: { role }, status: { endpoint, networks, ...status } });
}

const ipv4 = { cidr: "10.20.0.0/24", gateway: "10.20.0.1" };
const ipv6 = { cidr: "fd00:20::/64", gateway: "fd00:20::1" };
const prod = network("prod", { spec: { ipv4 }, status: { ipv4, vni: 1000 } });

test("an assigned VNI is one that no Network has or asks for, and it lasts", () => {
  expect(decideVni(network("lan"), [prod, network("late", { spec: { vni: 1001 } })]).status).toEqual({ vni: 1002 });
  expect(decideVni(prod, []).status).toEqual({});
});

test("a VNI stays with the Network that has it", () => {
  expect(decideVni(network("lan", { spec: { vni: 1000 } }), [prod])).toEqual({
    status: {},
    obstacle: expect.objectContaining({ message: expect.stringContaining("belongs to Network prod") }),
  });
});

test("a range may not overlap another's", () => {
  const { obstacle } = decideRanges(network("lan", { spec: { ipv4: { cidr: "10.20.0.0/16" } } }), [prod], "");
  expect(obstacle?.message).toContain("10.20.0.0/16 overlaps 10.20.0.0/24 of Network prod");
});

test("a Network in use may gain a family, and not lose one", () => {
  const as = (spec: Parts<Network>["spec"]) =>
    decideRanges(network("prod", { spec, status: { ipv4 } }), [], "shop/web");
  expect(as({ ipv4, ipv6 })).toEqual({ status: { ipv4, ipv6 } });
  expect(as({ ipv6 })).toMatchObject({ obstacle: { reason: "InUse", message: expect.stringContaining("shop/web") } });
});

test.each([
  [{}, [1450], 1500, undefined],
  [{}, [1550, 1450], 1450, undefined],
  [{}, [8950, 8950], 1500, undefined],
  [{ mtu: 8950 }, [8950, 8950], 8950, undefined],
  [{ mtu: 8950 }, [8950, 1450], 1450, "no room for VXLAN on n2,"],
  [{ ipv6 }, [1230, 1450], 1230, "1280 leaves no room for VXLAN on n1,"],
])("%j on nodes with room for %j has an MTU of %d", (spec, rooms, mtu, complaint) => {
  const nodes = rooms.map((room, index) => node(index + 1, { fabric: { mtu: room, addresses: [] } }));
  const { status, obstacle } = decideMtu(network("lan", { spec }), nodes);
  expect([status.mtu, obstacle?.message]).toEqual([mtu, complaint && expect.stringContaining(complaint)]);
});

test("coordinators reflect routes, and a lone one has a deputy", () => {
  const reflectors = (...nodes: Node[]) => fabricOf(nodes).reflectors;
  const coordinators = [1, 2, 3].map((number) => node(number, {}, "Coordinator"));
  expect(reflectors(...coordinators, node(4), node(5))).toEqual(["10.0.0.1", "10.0.0.2", "10.0.0.3"]);
  expect(reflectors(...coordinators.slice(0, 1), node(4), node(5))).toEqual(["10.0.0.1", "10.0.0.4"]);
});

test("what a node reports reaches the others only if it is an address", () => {
  const odd = node(2, { endpoint: { address: "n2.example", port: 1 } });
  const nodes = [node(1, { fabric: { addresses: ["fd00::1", "10.0.0.9 }"] } }, "Coordinator"), odd];
  expect(fabricOf(nodes)).toEqual({ reflectors: ["10.0.0.1"], clients: [], guarded: ["fd00::1"] });
});

const fabric = { reflectors: ["10.0.0.1", "10.0.0.2"], clients: [] };
const cluster = sample(Cluster, { metadata: { name: CLUSTER_NAME }, status: { primary: "n1", fabric } });
const down = sample(
  Node,
  { metadata: { name: "n2" }, status: { endpoint: node(2).status.endpoint } },
  waiting("AgentSilent", ""),
);
const missing = (...unreached: string[]) => ({ fabric: { addresses: [], unreached } });

test("a node that is down is named, and neither it nor its sessions keep a Network from being Ready", () => {
  const nodes = [node(1, missing("10.0.0.2")), down, node(3, missing("10.0.0.2"))];
  expect(readiness(network("lan"), nodes, cluster)).toMatchObject({
    verdict: { state: "Ready" },
    notReady: [{ nodes: ["n2"], problem: "the node is not Ready" }],
  });
});

test("a node that reaches no route reflector is named, as is a primary that reaches no BGP peer", () => {
  const nodes = [node(1, missing("192.0.2.1")), node(2), node(3, missing(...fabric.reflectors))];
  expect(readiness(network("lan"), nodes, cluster).verdict.message).toMatch(/^n3: it has no BGP session/);
  const announced = network("lan", { spec: { ipv4, announce: true } });
  expect(readiness(announced, nodes, cluster).verdict.message).toContain("n1: a BGP peer does not answer");
});

test("a cause that 500 nodes share is given once, with all their names", () => {
  const nodes = Array.from({ length: 500 }, (_, index) =>
    node(index, { fabric: { addresses: [], problem: "no FRR" } }),
  );
  expect(readiness(network("lan"), nodes, cluster)).toMatchObject({
    verdict: { message: "n0, n1, n10 and 497 more: no FRR" },
    notReady: [{ problem: "no FRR", nodes: { length: 500 } }],
  });
});
