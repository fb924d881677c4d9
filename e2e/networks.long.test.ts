import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { isReady, verdictOf } from "../resources/definition/conditions.ts";
import { Network } from "../resources/network.ts";
import { skerry } from "./support/command.ts";
import { startLab, type TestLab, type TestNode } from "./support/lab.ts";
import { Moves } from "./support/moves.ts";
import { expectNoLoss, expectOnlyAt, expectPing, openScene, type Scene, vtysh } from "./support/network-scene.ts";

let dir: string;
let lab: TestLab;
let scene: Scene;
/** The one node that is no route reflector. */
let n4: TestNode;

beforeAll(async () => {
  dir = await mkdtemp(join(tmpdir(), "skerry-test-"));
  lab = await startLab(dir, 4);
  n4 = lab.node("n4");
  scene = await openScene(lab);
  await new Moves(lab).run(scene.web, { targetNode: "n4" });
});
afterAll(async () => {
  await skerry("lab", "down", "--dir", dir);
  await rm(dir, { recursive: true, force: true });
});

const prod = () => lab.client.get(Network, { name: "prod" });
const killFrr = (node: TestNode, ...daemons: string[]) =>
  node.exec("sh", "-ec", `cd /run/frr/skerry; kill -KILL $(cat ${daemons.map((name) => `${name}.pid`).join(" ")})`);
const sessionsOf = async (node: TestNode) =>
  Object.keys((await vtysh<{ peers?: object }>(node, "show bgp l2vpn evpn summary established")).peers ?? {}).sort();

test("an FRR of the operator's keeps its port, its configuration and its routes, also when Skerry's starts anew", async () => {
  const theirs = (...lines: string[]) =>
    n4.exec("vtysh", "--vty_socket", "/run/frr/theirs", ...lines.flatMap((line) => ["-c", line]));
  const start = (daemon: string) => `/usr/lib/frr/${daemon} -d -N theirs -P 0 -f /dev/null`;
  const daemons = ["zebra", "staticd", "bgpd"];
  await n4.exec("sh", "-ec", `install -d -o frr -g frr /run/frr/theirs; ${daemons.map(start).join("; ")}`);
  onTestFinished(async () => void (await n4.exec("sh", "-ec", "kill $(cat /run/frr/theirs/*.pid)")));
  const routes = ["ip route 198.51.100.0/24 10.212.0.1", "ip route 203.0.113.0/24 10.212.0.1"];
  await theirs("configure", ...routes, "router bgp 65001");
  const kernel = () => n4.exec("sh", "-c", "ip route | grep 10.212.0.1.dev");
  await expect.poll(kernel).toMatch(/198\.51.*203\.0/s);
  const config = await theirs("show running-config");

  const pid = () => n4.exec("cat", "/run/frr/skerry/zebra.pid");
  const old = await pid();
  await killFrr(n4, "zebra");
  await expect.poll(pid).not.toBe(old);
  await expect.poll(() => sessionsOf(n4)).toHaveLength(3);
  await expectOnlyAt(lab.node("n3"), lab.nodes, "prod", scene.db.mac);
  expect(await kernel()).toMatch(/198\.51.*203\.0/s);
  expect(await theirs("show running-config")).toBe(config);
  expect(await n4.exec("ss", "-ltn")).toContain(":179 ");

  await theirs("configure", `no ${routes[0]}`);
  await expect.poll(() => n4.exec("vtysh", "-c", "show ip route")).not.toContain("198.51");
  expect(await kernel()).toMatch(/^203\.0[^\n]*$/);
});

test("a node whose BGP is blocked is named in the status, and its guests are still reached", async () => {
  const { web, db } = scene;
  const block = "add table inet theirs; add chain inet theirs out { type filter hook output priority 0; }";
  await n4.exec("nft", `${block}; add rule inet theirs out tcp dport 1790 reject with tcp reset`);
  await expect.poll(async () => verdictOf(await prod()).message).toMatch(/^n4: it has no BGP session/);
  await expectPing(web, db.v4);
  await n4.exec("nft", "delete table inet theirs");
  await expect.poll(async () => isReady(await prod())).toBe(true);
});

test("after each of two dozen moves, only the guest's node advertises its MAC, and all forward to it", async () => {
  const { web, db } = scene;
  const moves = new Moves(lab);
  for (let round = 0; round < 24; round++) {
    const target = lab.node(round % 2 ? "n4" : "n2");
    expect((await moves.run(web, { targetNode: target.name })).status.phase).toBe("Succeeded");
    await expectOnlyAt(target, lab.nodes, "prod", web.mac);
    await expectPing(db, round % 4 < 2 ? web.v4 : web.v6);
  }
}, 900_000);

test("a hypervisor's guests lose no packet when a route reflector's sessions end", async () => {
  const { web, db } = scene;
  await expect.poll(() => sessionsOf(n4)).toHaveLength(3);
  await expectNoLoss(web, db.v4, async () => {
    await lab.node("n2").fault("power-cut");
    await expect.poll(() => sessionsOf(n4)).toEqual(["10.212.0.11", "10.212.0.13"]);
  });
  await expect
    .poll(async () => (await prod()).status.notReady)
    .toEqual([{ nodes: ["n2"], problem: "the node is not Ready" }]);
});
