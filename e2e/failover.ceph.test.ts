// One guest outlives each fault in turn, and writes numbered records to Ceph throughout. `survive` checks those.

import { afterAll, afterEach, beforeAll, beforeEach, expect, onTestFinished, test } from "vitest";
import { Lab } from "../lab/lab.ts";
import { findCondition, verdictOf } from "../resources/definition/conditions.ts";
import { FENCEABLE, FENCED } from "../resources/fencing.ts";
import { Node } from "../resources/node.ts";
import { minutes } from "../runtime/clock.ts";
import { ceph, waitsIn } from "./support/ceph.ts";
import { pidOf } from "./support/cluster.ts";
import { clearNamespace, createNamespace, EMPTY, Guest } from "./support/guests.ts";
import { sharedCephLab, type TestLab, type TestNode } from "./support/lab.ts";
import { leadFromFirst } from "./support/leadership.ts";
import { RECORDING, Records, survive } from "./support/records.ts";

const namespace = "failover";
const timeout = minutes(8);
let lab: TestLab;
let guest: Guest;
let wait: ReturnType<typeof waitsIn>;

beforeAll(async () => {
  lab = await sharedCephLab();
  wait = waitsIn(lab);
  await createNamespace(lab.client, namespace);
  guest = await new Guest(lab, namespace, "writer").create({ ...RECORDING, placement: { nodes: ["n1"] } });
  await guest.ready();
  await guest.change({ placement: null });
});
beforeEach(() => leadFromFirst(new Lab(lab.dir), lab.client));
afterEach(({ task }) => (task.result?.state === "fail" ? lab.healAll() : undefined));
afterAll(async () => {
  await clearNamespace(lab, namespace);
  await leadFromFirst(new Lab(lab.dir), lab.client);
});

const blocked = async (node: TestNode) =>
  Object.keys((await ceph<{ blocklist: object }>(node, "osd", "dump")).blocklist)
    .flatMap((entry) => /^\[?(.*?)\]?:0\/0$/.exec(entry)?.[1] ?? [])
    .sort();

const says = (name: string, type: string, reason: string) =>
  wait.until(Node, name, (node) => findCondition(node, type)?.reason === reason);

test("the guest of a crashed node that led everything is back elsewhere, and one on a local disk waits for it", {
  timeout,
}, async () => {
  const disks = [{ name: "data", size: "1Mi", pool: "local" }];
  const local = await new Guest(lab, namespace, "local").create({ ...EMPTY, disks, placement: { nodes: ["n1"] } });
  onTestFinished(() => local.destroy());
  await local.ready();
  await survive(lab, guest, {
    fault: ({ node }) => node.fault("crash"),
    async meanwhile({ spec, status }, _old, heir) {
      expect([spec.nodeName, status.proof, status.ceph?.osdsDown?.length]).toEqual(["n1", "PowerOff", 1]);
      expect(await blocked(heir)).toEqual([]);
      expect(await local.held("NodeFenced")).toContain("it waits for n1 to return, because Volume local.data");
      expect((await local.get()).status.phase).toBe("Unknown");
    },
  });
  expect((await local.ready(2)).status.nodeName).toBe("n1");
});

test("a frozen node is switched off, and its guest restarts only once the BMC reads off", { timeout }, async () => {
  await survive(lab, guest, {
    fault: ({ node }) => node.fault("freeze"),
    async meanwhile({ status }, { node }) {
      const steps = status.timeline.map(({ step }) => step);
      expect(steps.slice(0, 3)).toEqual(["Began", "PoweringOff", "PowerOff"]);
      expect((await node.tryExec(["true"])).stderr).toContain("is not running");
    },
  });
});

test("after a power cut that takes the BMC too, only that node's own addresses are blocked, and stay so", {
  timeout,
}, async () => {
  await survive(lab, guest, {
    async fault({ node }) {
      // One of its addresses is there already, with Ceph's own expiry of an hour.
      await node.exec("ceph", "osd", "blocklist", "add", `${node.address}:0/0`);
      await node.fault("power-cut");
    },
    async meanwhile({ status }, { node }, heir) {
      const { address, address6, storageAddress } = await new Lab(lab.dir).node(node.name);
      const own = [address, storageAddress, ...(status.storage?.addresses.includes(address6) ? [address6] : [])].sort();
      expect([status.proof, await blocked(heir)]).toEqual(["StorageBlocked", own]);
      expect(Date.parse(status.ceph?.blocked?.until ?? "") - Date.now()).toBeGreaterThan(minutes(365 * 24 * 60));
      await heir.exec("ceph", "osd", "blocklist", "rm", `${storageAddress}:0/0`);
      await expect.poll(() => blocked(heir)).toEqual(own);
    },
  });
});

test("an isolated node's old guest runs on, cut off Ceph and the Networks, until its node is back", {
  timeout,
}, async () => {
  await survive(lab, guest, {
    fault: ({ node }) => node.fault("isolate"),
    async meanwhile({ status }, { node }, heir) {
      expect(status.proof).toBe("StorageBlocked");
      expect(await node.virsh("list")).toContain(guest.domain);
      const rule = new RegExp(`saddr ${node.address} udp dport 4789 drop`);
      await expect.poll(() => heir.exec("nft", "list", "table", "inet", "skerry")).toMatch(rule);
      await expect.poll(() => heir.exec("bridge", "fdb")).not.toContain(`dst ${node.address} `);
    },
  });
});

test("a guest that can still reach Ceph has its writes refused before its successor starts", { timeout }, async () => {
  const node = lab.node((await guest.get()).status.nodeName ?? "");
  const { bmc } = (await lab.client.get(Node, node)).spec;
  const useSecret = (credentialsSecret = "") => lab.client.patch(Node, node, { spec: { bmc: { credentialsSecret } } });
  await lab.kubectlOk(
    "-n skerry-system create secret generic stale --from-literal=username=admin --from-literal=password=old".split(" "),
  );
  onTestFinished(async () => {
    await useSecret(bmc?.credentialsSecret);
    await lab.kubectlOk("-n skerry-system delete secret stale".split(" "));
  });
  await useSecret("stale");
  await says(node.name, FENCEABLE, "BmcRefused");
  // Only the cluster network fails, in the node's own namespace.
  const cut = `table ip cut { chain in { type filter hook input priority 0; iif != lo ip saddr 10.212.0.0/24 drop; };
    chain out { type filter hook output priority 0; oif != lo ip daddr 10.212.0.0/24 drop; }; }`;
  const mend = () => node.tryExec(["nft", "delete", "table", "ip", "cut"]);
  onTestFinished(async () => void (await mend()));
  await survive(lab, guest, {
    async fault(old) {
      await node.exec("nft", cut);
      await old.progress();
    },
    async meanwhile({ status }, old, heir) {
      expect(status.proof).toBe("StorageBlocked");
      await expect
        .poll(async () => (await old.failures()) > 0 || /paused/.test(await node.virsh("domstate", guest.domain)))
        .toBe(true);

      // Being heard again is not enough: the node has to say that its old guest is gone.
      await node.fault("kill-agent", "--for", "5m");
      await mend();
      await wait.until(Node, node.name, (now) => verdictOf(now).message.includes("to stop its old guests"));
      expect(await node.virsh("list")).toContain(guest.domain);
      expect(await blocked(heir)).toEqual(status.storage?.addresses.toSorted());
    },
  });
});

test("nobody is fenced for an agent that hangs, or for a libvirt that does", { timeout }, async () => {
  const records = await Records.begin(lab, guest);
  const { node } = records;
  const other = lab.nodes.find(({ name }) => name !== node.name) ?? node;
  const fencesOf = () => lab.kubectlOk(["get", "fences", "-o", "name"]);
  const before = await fencesOf();
  onTestFinished(() => lab.healAll());
  await other.exec("kill", "-STOP", await other.exec("cat", "/run/lab/libvirtd.pid"));
  await node.exec("kill", "-STOP", `${await pidOf(node.dataDir, "agent")}`);

  // That takes longer than the grace.
  await wait.says(Node, node.name, "AgentSilent");
  await guest.until(({ status }) => status.phase === "Unknown");
  await records.progress();
  for (const { name } of [node, other]) await says(name, FENCED, "NotFenced");
  expect(await fencesOf()).toBe(before);
});
