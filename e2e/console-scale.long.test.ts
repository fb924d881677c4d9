// The web console with 5,000 VMs on 100 nodes. They are copies of one of each, put straight into etcd, and served by an
// API server without controllers.
import { randomUUID } from "node:crypto";
import { expect, onTestFinished, test } from "vitest";
import { EtcdStore } from "../apiserver/store/etcd-store.ts";
import { plainCodec, storeKey } from "../apiserver/store/stored-format.ts";
import type { Kind } from "../resources/definition/kind.ts";
import type { Resource } from "../resources/definition/metadata.ts";
import { Node } from "../resources/node.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { Client } from "../runtime/client.ts";
import { minutes, systemClock } from "../runtime/clock.ts";
import { LINK_PATH } from "../runtime/console-protocol.ts";
import { waitFor } from "../runtime/wait.ts";
import { etcdEndpoint, etcdTls } from "./api/etcd.ts";
import { press, startBrowser, visit } from "./support/browser.ts";
import { pidOf } from "./support/cluster.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { StandIns } from "./support/stand-ins.ts";
import { ask, startSibling } from "./support/tenants.ts";

const [NODES, EACH] = [100, 50];

/** Resolves to a node, a VM that runs on it, and its instance. */
async function models({ client }: ControlPlane): Promise<[Kind, Resource][]> {
  const standIns = new StandIns(client);
  await standIns.add({ "model-node": { cpus: 32, memory: "128Gi" } });
  const { metadata } = await client.create(VirtualMachine, {
    metadata: { name: "model-vm" },
    spec: { memory: "2Gi", interfaces: [] },
  });
  const vm = await waitFor(client, VirtualMachine, metadata, ({ status }) => status.phase === "Running");
  const instance = await client.get(VirtualMachineInstance, { name: `${vm.status.instance}` });
  const node = await client.get(Node, { name: "model-node" });
  await standIns.stop();
  return [
    [Node, node],
    [VirtualMachine, vm],
    [VirtualMachineInstance, instance],
  ];
}

async function multiply(plane: ControlPlane, originals: [Kind, Resource][]): Promise<void> {
  const store = new EtcdStore({ endpoints: [await etcdEndpoint(plane)], tls: await etcdTls(plane) }, systemClock);
  const vmUid = `${originals[1]?.[1].metadata.uid}`;
  function copies(node: string, vm: string, wanted: [Kind, Resource][]) {
    const uid = randomUUID();
    return wanted.map(([kind, original]) => {
      const copy: Resource = JSON.parse(
        JSON.stringify(original).replaceAll("model-node", node).replaceAll("model-vm", vm).replaceAll(vmUid, uid),
      );
      if (kind !== VirtualMachine) copy.metadata.uid = randomUUID();
      const key = storeKey(kind, copy.metadata);
      return { key, value: plainCodec.encode(key, copy) };
    });
  }
  for (let node = 0; node < NODES; node++) {
    const vms = Array.from({ length: EACH }, (_, at) =>
      copies(`n${node}`, `vm-${node * EACH + at}`, originals.slice(1)),
    );
    await store.commit({
      guards: new Map(),
      writes: [...copies(`n${node}`, "", originals.slice(0, 1)), ...vms.flat()],
    });
  }
  await store.commit({
    guards: new Map(),
    writes: originals.map(([kind, { metadata }]) => ({ key: storeKey(kind, metadata) })),
  });
  store.close();
}

test("5,000 VMs are listed, searched, mapped and kept live", { timeout: minutes(15) }, async ({ annotate }) => {
  const [plane, browser] = await Promise.all([startControlPlane(), startBrowser()]);
  onTestFinished(() => plane.stop());
  const originals = await models(plane);
  const controllers = Number(await pidOf(plane.dir, "apiserver"));
  process.kill(controllers, "SIGSTOP");
  onTestFinished(() => void process.kill(controllers, "SIGKILL"));
  await multiply(plane, originals);
  const { server, close } = await startSibling(plane);
  const connection = { ...plane.connection, server };
  const client = new Client(connection);
  onTestFinished(() => browser.close().then(close));

  const { code } = JSON.parse((await ask(connection, "POST", LINK_PATH)).body);
  const { page, show, faults } = await visit(browser, `${server}/#link=${code}`);
  const meter = await page.context().newCDPSession(page);
  await meter.send("Performance.enable", { timeDomain: "threadTicks" });
  const spent = async () =>
    (await meter.send("Performance.getMetrics")).metrics.find(({ name }) => name === "TaskDuration")?.value ?? 0;
  /** Notes the page's CPU time, which `--reporter=verbose` shows. */
  async function step(what: string, work: () => Promise<unknown>) {
    const before = await spent();
    await work();
    await annotate(`${what}: ${Math.round(((await spent()) - before) * 1000)} ms`);
  }

  await step("overview", () => page.getByText("5,000 of 5,000").waitFor());
  await step("list", () => show("virtualmachines"));
  expect(await page.locator("tbody tr").count()).toBe(100);
  await press(page, "Next");
  await page.getByText("101–200 of 5,000").waitFor();
  await step("search", async () => {
    await page.getByLabel("Search VMs").fill("vm-4321");
    await page.getByText("1 found").waitFor();
  });

  await step("map", () => show("map"));
  expect(await page.locator("a.tile").count()).toBe(NODES * EACH);
  await step("one change", async () => {
    const vm = await client.get(VirtualMachine, { name: "vm-7" });
    await client.updateStatus(VirtualMachine, { ...vm, status: { ...vm.status, phase: "Paused" } });
    await page.locator('[title="default/vm-7: Paused"]').waitFor();
  });
  await step("what if", async () => {
    await show("map/n1");
    await page.getByText(`All ${EACH} VMs would restart on other nodes`).waitFor();
  });
  expect(await page.locator(".node .supposed").count()).toBe(EACH);
  expect(faults).toEqual([]);
  client.close();
});
