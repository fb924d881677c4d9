import { spawn } from "node:child_process";
import { availableParallelism } from "node:os";
import { afterAll, afterEach, beforeAll, beforeEach, expect, onTestFinished, test } from "vitest";
import { Lab } from "../lab/lab.ts";
import { findCondition } from "../resources/definition/conditions.ts";
import { FENCED } from "../resources/fencing.ts";
import { Node } from "../resources/node.ts";
import { type Duration, minutes, seconds, sleep, systemClock } from "../runtime/clock.ts";
import { holdFile } from "../runtime/supervisor.ts";
import { waitsIn } from "./support/ceph.ts";
import { pidOf } from "./support/cluster.ts";
import { clearNamespace, createNamespace, Guest } from "./support/guests.ts";
import { sharedCephLab, type TestLab } from "./support/lab.ts";
import { leadFromFirst } from "./support/leadership.ts";
import { RECORDING, Records, survive } from "./support/records.ts";

const namespace = "failover-long";
const timeout = minutes(10);
let lab: TestLab;
let guest: Guest;
let records: Records;

beforeAll(async () => {
  lab = await sharedCephLab();
  await createNamespace(lab.client, namespace);
  guest = await new Guest(lab, namespace, "writer").create({ ...RECORDING, placement: { nodes: ["n3"] } });
  await guest.ready();
  await guest.change({ placement: null });
  records = await Records.begin(lab, guest);
});
beforeEach(() => leadFromFirst(new Lab(lab.dir), lab.client));
afterEach(() => lab.healAll());
afterAll(() => clearNamespace(lab, namespace));

/** Here the time is the fault itself. */
const lasting = (time: Duration) => sleep(systemClock, time);

/** No Fence comes of the trouble, and the same boot of the guest writes on. */
async function spares(trouble: () => Promise<unknown>): Promise<void> {
  const fences = () => lab.kubectlOk(["get", "fences", "-o", "name"]);
  const [before, boot] = [await fences(), await guest.bootId()];
  await trouble();
  await lab.healAll();
  await guest.ready();
  expect([await fences(), await guest.bootId()]).toEqual([before, boot]);
}

const gives = (name: string, reason: string) =>
  waitsIn(lab).until(Node, name, (node) => findCondition(node, FENCED)?.reason === reason);

test("nobody is fenced for a dead agent", { timeout }, () =>
  spares(async () => {
    await records.node.fault("kill-agent", "--for", "5m");
    await waitsIn(lab).says(Node, records.node.name, "AgentSilent");
    await records.progress();
  }),
);

test.for([
  ["TERM", "CleanStop"],
  ["KILL", "NodeAlive"],
])("nobody is fenced when all of Skerry ends by SIG%s on a living node", { timeout }, ([signal, reason]) =>
  spares(async () => {
    const { node } = records;
    const hold = holdFile("/run/lab", "skerry");
    await node.exec("touch", hold);
    try {
      await node.exec("kill", `-${signal}`, await node.exec("cat", "/run/lab/skerry.pid"));
      await waitsIn(lab).says(Node, node.name, "AgentSilent");
      await gives(node.name, `${reason}`);
      await records.progress();
    } finally {
      await node.exec("rm", hold);
    }
  }),
);

test("nobody is fenced for a blip of a few seconds, be it the primary's own", { timeout }, () =>
  spares(async () => {
    for (const node of [records.node, lab.node("n1")]) {
      await node.fault("isolate");
      await lasting(seconds(3));
      await lab.healAll();
    }
  }),
);

test("nobody is fenced for a stall of all API servers, or of etcd, and the agents resume", { timeout }, () =>
  spares(async () => {
    for (const component of ["apiserver", "etcd"] as const) {
      for (const node of lab.nodes) await node.exec("kill", "-STOP", `${await pidOf(node.dataDir, component)}`);
      await lasting(seconds(25));
      await records.progress();
      await lab.healAll();
    }
    await guest.change({ description: "after the outage" });
    await expect.poll(() => records.node.virsh("desc", guest.domain).catch(String)).toBe("after the outage");
  }),
);

test("nobody is fenced when all nodes lose each other", { timeout }, () =>
  spares(async () => {
    await Promise.all(lab.nodes.map((node) => node.fault("isolate")));
    await lasting(seconds(25));
    // One at a time, so that for a while the guest's node is the only one that is silent.
    await Promise.all(["n1", "n2"].map((name) => lab.node(name).fault("heal")));
    await lasting(seconds(4));
  }),
);

test("nobody is fenced while all cores are kept busy for minutes", { timeout }, () =>
  spares(async () => {
    const spin = () => spawn("setpriv", ["--pdeathsig", "KILL", "sh", "-c", "while :; do :; done"], { detached: true });
    const hogs = Array.from({ length: 4 * availableParallelism() }, spin);
    await lasting(minutes(3)).finally(() => hogs.map((hog) => hog.kill("SIGKILL")));
  }),
);

test("a guest that was frozen through the block writes nothing when it wakes", { timeout }, async () => {
  const { node } = records;
  const { bmc } = (await lab.client.get(Node, node)).spec;
  await lab.client.patch(Node, node, { spec: { bmc: null } });
  onTestFinished(async () => void (await lab.client.patch(Node, node, { spec: { bmc } })));
  await guest.plugin("restart");
  await survive(lab, guest, {
    fault: (old) => old.node.fault("freeze"),
    meanwhile: async ({ status }) => expect(status.proof).toBe("StorageBlocked"),
  });
});
