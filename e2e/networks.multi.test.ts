import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { gatewayMac } from "../agent/networks/links.ts";
import { ROUTER } from "../lab/lab.ts";
import { isCurrent, isReady, verdictOf } from "../resources/definition/conditions.ts";
import { FABRIC_ASN } from "../resources/fabric.ts";
import { Network } from "../resources/network.ts";
import type { MergePatch } from "../runtime/client.ts";
import { waitFor } from "../runtime/wait.ts";
import { pidOf } from "./support/cluster.ts";
import { sharedMultiLab, type TestLab, type TestNode } from "./support/lab.ts";
import { Moves } from "./support/moves.ts";
import { expectNoLoss, expectOnlyAt, expectPing, openScene, type Scene, vtysh } from "./support/network-scene.ts";
import { showAddresses } from "./support/show-addresses.ts";
import { showFirewall } from "./support/show-firewall.ts";

let lab: TestLab;
let scene: Scene;

beforeAll(async () => {
  lab = await sharedMultiLab();
  scene = await openScene(lab);
});
afterAll(async () => {
  await lab?.healAll();
  await scene?.close();
});

const until = (name: string, done: (network: Network) => boolean) =>
  waitFor(lab.client, Network, { name }, (network) => isCurrent(network) && done(network));
const change = (name: string, spec: MergePatch<Network["spec"]>) => lab.client.patch(Network, { name }, { spec });
const expectRouterPing = (address: string) =>
  expect.poll(() => scene.router("ping", "-c", "1", "-W", "1", address)).toContain("1 received");

/** How often each of a node's sessions with the others has come up. Empty for one that is down. */
async function sessionsOf(node: TestNode) {
  type Summary = { peers: Record<string, { state: string; connectionsEstablished: number }> };
  const { peers } = await vtysh<Summary>(node, "show bgp l2vpn evpn summary");
  return Object.values(peers).flatMap((peer) => (peer.state === "Established" ? peer.connectionsEstablished : []));
}

describe("guests on different nodes", () => {
  test("reach each other and their gateway over IPv4 and IPv6, by what EVPN has told their nodes", async () => {
    const { web, db } = scene;
    for (const address of [db.v4, db.v6, "10.20.0.1", "fd00:20::1"]) await expectPing(web, address, 1452);
    await expectOnlyAt(lab.node("n3"), lab.nodes, "prod", db.mac);
    await expectOnlyAt(lab.node("n1"), lab.nodes, "prod", gatewayMac("prod"));
    // The two VNIs have the same lower 16 bits.
    expect(await lab.exec("bridge", "fdb", "show", "br", "sk-home")).not.toContain(db.mac);
  });

  test("are reached by the upstream router, which learns the announced ranges from the primary and no others", async () => {
    const { router, web } = scene;
    await expectRouterPing(web.v4);
    await expectRouterPing(web.v6);
    expect(await router("ip", "route", "show", "proto", "bgp")).toMatch(
      /^10\.20\.0\.0\/24 .*via 10\.212\.0\.11 [^\n]*$/,
    );
    expect(await router("vtysh", "-c", "show bgp ipv4 10.20.0.0/24")).toMatch(/^ {2}64512$/m);
  });

  test("reach the outside through NAT, and another Network only where that is declared", async () => {
    const { far, web } = scene;
    // The router has no route to this Network, so it answers only what is translated.
    await expectPing(far, ROUTER.address);
    await expectPing(far, ROUTER.address6);
    const answers = (address: string) => `ping -c 1 -W 1 ${address} >/dev/null && echo ${address} &`;
    const closed = [web.v4, web.v6, "10.212.0.12", "fd00:212::12"];
    expect(await far.sh(`${closed.map(answers).join(" ")} wait`)).toBe("");
    await change("home", { routeTo: ["prod"] });
    await expectPing(far, web.v4);
    await expectPing(far, web.v6);
    await change("home", { routeTo: null });
  });
});

describe("names", () => showAddresses(() => scene));
describe("the firewall", () => showFirewall(() => scene));

test("Networks come, change and go, and agents restart, with no session reset and no packet dropped", async () => {
  const { web, db } = scene;
  const n2 = lab.node("n2");
  await expect.poll(() => sessionsOf(n2)).toHaveLength(2);
  const before = [await sessionsOf(n2), await n2.exec("cat", "/run/frr/skerry/bgpd.pid")];
  const create = (name: string, spec: Partial<Network["spec"]>) =>
    lab.client.create(Network, { metadata: { name }, spec });
  const said = async (name: string, reason: string) =>
    verdictOf(await until(name, (network) => verdictOf(network).reason === reason)).message;

  await expectNoLoss(web, db.v4, async () => {
    // A link that is not Skerry's has the name, and another the VNI.
    await n2.exec("sh", "-ec", "ip link add sk-plain type bridge; ip link add theirs type vxlan id 8 dstport 4789");
    await create("plain", { vni: 7 });
    await said("plain", "NodeProblem");
    expect((await lab.client.get(Network, { name: "plain" })).status.notReady).toEqual([
      { nodes: ["n2"], problem: expect.stringContaining("sk-plain exists that Skerry did not make") },
    ]);
    await n2.exec("ip", "link", "del", "sk-plain");
    await change("plain", { vni: 8 });
    expect(await said("plain", "NodeProblem")).toMatch(/^n2: .*VNI already exists/);

    await change("plain", { vni: 0xffffff });
    expect(await said("plain", "VNIInUse")).toContain("VNI 16777215 belongs to Network prod");
    await change("plain", { vni: 9, ipv6: { cidr: "fd00:20::/64" } });
    expect(await said("plain", "Overlap")).toContain("fd00:20::/64 of Network prod");
    await change("plain", { ipv6: null });
    await until("plain", isReady);

    const agents = lab.nodes.map(async (node) => {
      const old = await pidOf(node.dataDir, "agent");
      await node.kill("agent");
      await expect.poll(() => pidOf(node.dataDir, "agent")).toSatisfy((pid) => !!pid && pid !== old);
    });
    await Promise.all(agents);
    await lab.client.delete(Network, { name: "plain" });
    for (const node of lab.nodes) await expect.poll(() => node.exec("ip", "-brief", "link")).not.toContain("-plain");
    await n2.exec("ip", "link", "del", "theirs");
    await expect.poll(() => web.sh("true")).toBe("");
  });
  expect([await sessionsOf(n2), await n2.exec("cat", "/run/frr/skerry/bgpd.pid")]).toEqual(before);
});

test("bridge, tunnel, tap, gateway and DHCP agree on the MTU after an edit, and one with no room is reported", async () => {
  const { far } = scene;
  async function expectMtu(mtu: number) {
    const links = async () => {
      const ports = await lab.exec(
        "sh",
        "-c",
        "ip link show master sk-home; ip link show sk-home; ip link show sg-home",
      );
      return [...ports.matchAll(/ mtu (\d+)/g)].map(([, found]) => Number(found));
    };
    await expect.poll(links).toEqual(Array(5).fill(mtu));
    await expect.poll(() => lab.node("n3").exec("cat", "/sys/class/net/sv-home/mtu")).toBe(`${mtu}`);
    await expect.poll(() => far.sh("killall -USR1 udhcpc; cat /sys/class/net/eth0/mtu")).toBe(`${mtu}`);
  }
  await expectMtu(1500);
  await change("home", { mtu: 1560 });
  const stalled = await until("home", (network) => verdictOf(network).reason === "NoRoom");
  expect(verdictOf(stalled).message).toMatch(/1560 leaves no room for VXLAN on n1, n2, n3, so it is 1550/);
  await expectMtu(1550);
  await change("home", { mtu: null });
  await until("home", isReady);
});

test("links and FRR's configuration that were changed by hand are put right, and guests plugged back", async () => {
  const { web, db } = scene;
  const [n2, n3] = [lab.node("n2"), lab.node("n3")];
  const configOf = (node: TestNode) => node.exec("vtysh", "-c", "show running-config");
  const config = await configOf(n2);
  const edits = [
    ...["configure", "ip prefix-list mine permit any", "route-map mine permit 1", "exit"],
    ...[`router bgp ${FABRIC_ASN}`, "neighbor reflectors shutdown", "no neighbor 10.212.0.11"],
    ...["address-family l2vpn evpn", "no advertise-all-vni"],
  ];
  await Promise.all([
    n2.exec("vtysh", ...edits.flatMap((line) => ["-c", line])),
    n3.exec("sh", "-ec", "ip link del sk-prod; ip link set sv-prod down"),
    lab.exec("sh", "-ec", "ip address flush sg-prod; ip link del sv-home"),
  ]);
  await expect.poll(() => configOf(n2)).toBe(config);
  for (const address of [db.v4, db.v6, "10.20.0.1", "fd00:20::1"]) await expectPing(web, address);
  await expectOnlyAt(n3, lab.nodes, "prod", db.mac);
  await expect.poll(() => lab.exec("bridge", "fdb", "show", "dev", "sv-home")).toContain("dst 10.212.0.12");
});

test("a quiet guest is reached from another subnet after a move, over IPv4 and IPv6", async () => {
  const { db } = scene;
  await expectRouterPing(db.v4);
  await expectRouterPing(db.v6);
  const moves = new Moves(lab);
  expect((await moves.run(db, { targetNode: "n2" })).status.phase).toBe("Succeeded");
  // Before anything has made the guest speak.
  await expectOnlyAt(lab.node("n2"), lab.nodes, "prod", db.mac);
  // The very first packet is answered: nothing has to time out.
  for (const address of [db.v4, db.v6]) {
    expect(await scene.router("ping", "-c", "1", "-W", "60", address)).toContain("1 received");
  }
});

test("the deletion of a Network in use names the VMs that it waits for", async () => {
  await lab.client.delete(Network, { name: "home" });
  const home = await until("home", (network) => verdictOf(network).reason === "Deleting");
  expect(verdictOf(home).message).toContain("networks/far");
  await expectPing(scene.far, "10.21.0.1");
});

test("with a route reflector gone, traffic goes on, and the gateway comes back on another with its MAC", async () => {
  const { web, db, router } = scene;
  await new Moves(lab).run(web, { targetNode: "n3" });
  await expectOnlyAt(lab.node("n3"), lab.nodes, "prod", web.mac);
  await expectNoLoss(web, db.v4, async () => {
    await lab.node("n1").fault("crash");
    await expect.poll(async () => (await lab.primary()).name).not.toBe("n1");
    await expect.poll(() => web.sh("true")).toBe("");
    for (const gateway of ["10.20.0.1", "fd00:20::1"]) await expectPing(web, gateway);
  });
  expect(await web.sh("ip neigh show 10.20.0.1")).toContain(gatewayMac("prod"));
  await expectRouterPing(db.v4);
  expect(await router("ip", "route", "get", db.v4)).toContain(`via ${(await lab.primary()).address} `);
});
