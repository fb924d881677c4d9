import { once } from "node:events";
import type { ClientRequest } from "node:http";
import { request } from "node:https";
import { text } from "node:stream/consumers";
import { connect } from "node:tls";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { limits } from "../apiserver/limits.ts";
import { ConfigMap } from "../resources/core/config-map.ts";
import { Namespace } from "../resources/core/namespace.ts";
import { ResourceQuota } from "../resources/core/resource-quota.ts";
import { Image } from "../resources/image.ts";
import { Node } from "../resources/node.ts";
import { Snapshot } from "../resources/snapshot.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { Volume } from "../resources/volume.ts";
import { Client, pathOf } from "../runtime/client.ts";
import { systemClock } from "../runtime/clock.ts";
import { agentOf } from "../runtime/identities.ts";
import { type Connection, requestOptions } from "../runtime/transport.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import type { Spec } from "./support/guests.ts";
import { beat } from "./support/heartbeats.ts";
import { type Answer, ask, certified, grant, startSibling } from "./support/tenants.ts";

let plane: ControlPlane;

beforeAll(async () => {
  plane = await startControlPlane();
});
afterAll(() => plane.stop());

describe("a ResourceQuota", () => {
  const exceeded = (detail = "") => ({ code: 403, message: expect.stringMatching(`exceeded quota: .*${detail}`) });

  async function limited(namespace: string, hard: Record<string, string>) {
    await plane.client.create(Namespace, { metadata: { name: namespace } });
    await plane.client.create(ResourceQuota, { metadata: { namespace, name: "limits" }, spec: { hard } });
    const metadata = (name: string) => ({ namespace, name });
    return {
      metadata,
      vm: (name: string, spec: Spec = {}, client = plane.client) =>
        client.create(VirtualMachine, { metadata: metadata(name), spec: { memory: "128Mi", ...spec } }),
      edit: (name: string, spec: Spec, client = plane.client) => client.patch(VirtualMachine, metadata(name), { spec }),
      used: async () => (await plane.client.get(ResourceQuota, metadata("limits"))).status.used,
    };
  }

  test("counts a Snapshot with the size of its disks", async () => {
    const { metadata, used } = await limited("kept", { storage: "5Gi" });
    const volume = await plane.client.create(Volume, { metadata: metadata("data"), spec: { size: "2Gi" } });
    const snapshot = (name: string) =>
      plane.client.create(Snapshot, { metadata: metadata(name), spec: { volume: "data" } });
    await Promise.all([snapshot("a"), snapshot("b")]);
    const part = { name: "data", uid: volume.metadata.uid, pool: "default", size: "2Gi", source: "/a/b/c" };
    const status = { nodeName: "n1", volumes: [{ ...part, shared: false, firmware: false }] };
    const plan = (name: string) =>
      plane.kubectlOk([
        "-n",
        "kept",
        "patch",
        "snapshot",
        name,
        "--subresource=status",
        "--type=merge",
        "-p",
        JSON.stringify({ status }),
      ]);
    await plan("a");
    await expect.poll(used).toEqual({ storage: "4Gi" });
    // One that was let in while its source was not ready is held when it comes to be taken.
    await expect(plan("b")).rejects.toThrow("exceeded quota");
    await expect(snapshot("c")).rejects.toMatchObject(exceeded("requested: storage=2Gi"));
  });

  test("from kubectl shows what is used, refuses what is over, and gives back what is deleted", async () => {
    const { vm } = await limited("plain", {});
    const hard = "count/virtualmachines.skerry.dev=5,cpu=1000,requests.memory=1Gi,requests.storage=10Gi";
    await plane.kubectlOk(["create", "quota", "team", "-n", "plain", `--hard=${hard}`]);
    await vm("web", { cpus: 2, memory: "768Mi", disks: [{ name: "root", size: "4Gi" }] });
    const shown = () => plane.kubectlOk(["describe", "quota", "team", "-n", "plain"]);
    await expect.poll(shown).toMatch(/skerry.dev +1 +5\ncpu +2 +1k\nrequests.memory +768Mi +1Gi\n.*storage +4Gi +10Gi/);
    await expect(vm("db", { memory: "512Mi" })).rejects.toMatchObject(
      exceeded("requested: requests.memory=512Mi, used: requests.memory=768Mi, limited: requests.memory=1Gi"),
    );
    await plane.kubectlOk(["delete", "vm", "web", "-n", "plain"]);
    await expect.poll(shown).toMatch(/requests.memory +0 /);
    await vm("db", { memory: "512Mi" });
  });

  test("takes bare numbers in YAML, and refuses what it cannot enforce", async () => {
    const quota = (hard: string) =>
      `{apiVersion: v1, kind: ResourceQuota, metadata: {name: yaml}, spec: {hard: {${hard}}}}`;
    await plane.apply(quota("cpu: 4, secrets: 0"));
    await expect(plane.kubectlOk(["create", "secret", "generic", "one"])).rejects.toThrow("exceeded quota");
    await expect(plane.apply(quota("pods: 4"))).rejects.toThrow("spec.hard.pods: cannot be limited");
    await expect(plane.apply(quota("memory: 4"))).rejects.toThrow("needs a unit");
  });

  test("holds against creates and edits that race on two API servers", async () => {
    const sibling = await startSibling(plane);
    onTestFinished(sibling.close);
    const clients = [plane.client, new Client({ ...plane.connection, server: sibling.server })];
    const { vm, edit, used } = await limited("race", { "count/virtualmachines.skerry.dev": "10", cpu: "14" });
    const race = async (count: number, write: (index: number, client?: Client) => Promise<VirtualMachine>) => {
      const results = await Promise.allSettled(Array.from({ length: count }, (_, at) => write(at, clients[at % 2])));
      for (const result of results) if (result.status === "rejected") expect(result.reason).toMatchObject(exceeded());
      return results.flatMap((result) => (result.status === "fulfilled" ? result.value.metadata.name : []));
    };
    const made = await race(40, (index, client) => vm(`vm-${index}`, {}, client));
    expect(made).toHaveLength(10);
    expect(await race(10, (index, client) => edit(made[index] ?? "", { cpus: 2 }, client))).toHaveLength(4);
    const { items } = await plane.client.list(VirtualMachine, { namespace: "race" });
    expect(items.reduce((sum, { spec }) => sum + spec.cpus, 0)).toBe(14);
    await expect.poll(used).toEqual({ "count/virtualmachines.skerry.dev": "10", cpu: "14" });
  });

  test("lets in every one of many creates at once that fit", async () => {
    const { vm } = await limited("roomy", { cpu: "50" });
    const made = await Promise.all(Array.from({ length: 50 }, (_, index) => vm(`vm-${index}`, { interfaces: [] })));
    expect(made).toHaveLength(50);
    await expect(vm("last")).rejects.toMatchObject(exceeded());
    await plane.client.delete(Namespace, { name: "roomy" });
  });

  test("counts a run at the size that it has, whatever its VM says by now", async () => {
    const { vm, edit, metadata } = await limited("running", { cpu: "4" });
    const { uid } = (await vm("web", { cpus: 4 })).metadata;
    const machine = { cpus: 4, memory: "128Mi", disks: [], interfaces: [] };
    const run = { virtualMachine: { name: "web", uid }, run: 1, uuid: uid, gracePeriodSeconds: 0, machine };
    await plane.client.create(VirtualMachineInstance, {
      metadata: metadata("web-1"),
      spec: { ...run, nodeName: "away", state: "Running" },
    });
    for (const spec of [{ cpus: 1 }, { state: "Disabled" as const }]) {
      await edit("web", spec);
      await expect(vm("db")).rejects.toMatchObject(exceeded("used: cpu=4"));
    }
  });

  test("counts no CPUs for a Disabled VM, until it is enabled", async () => {
    const { vm, edit } = await limited("parked", { cpu: "2" });
    await vm("web", { cpus: 2 });
    await vm("spare", { state: "Disabled" });
    await expect(edit("spare", { state: "Stopped" })).rejects.toMatchObject(exceeded());
  });

  test("counts each disk once, at least as large as its Image", async () => {
    const { vm, edit, used, metadata } = await limited("disks", { storage: "10Gi" });
    await plane.client.create(Image, { metadata: { name: "base" }, spec: { source: { sha256: "0".repeat(64) } } });
    const root = { name: "root", image: "base" };
    await expect(vm("web", { disks: [root] })).rejects.toThrow("the size of Image base is not known");
    await ask(plane.connection, "PATCH", pathOf(Image, { name: "base" }, "status"), { status: { size: "3Gi" } });
    await vm("web", { disks: [root, { name: "data", size: "2Gi" }] });
    await plane.client.create(Volume, { metadata: metadata("web.data"), spec: { size: "2Gi" } });
    await plane.client.create(Volume, { metadata: metadata("copy"), spec: { size: "1Mi", source: { image: "base" } } });
    await expect.poll(used).toEqual({ storage: "8Gi" });
    await expect(vm("db", { disks: [root] })).rejects.toMatchObject(exceeded());
    await expect(edit("web", { disks: [root, { name: "data", size: "5Gi" }] })).rejects.toMatchObject(exceeded());
    const growing = plane.client.patch(Volume, metadata("web.data"), { spec: { size: "5Gi" } });
    await expect(growing).rejects.toMatchObject(exceeded());
  });

  test("cannot be got round by taking back a size that the node has not reported yet", async () => {
    const { metadata } = await limited("fickle", { storage: "10Gi" });
    const { client } = await grant(plane, "fiona", "-n", "fickle");
    const resize = (size: string) => client.patch(Volume, metadata("data"), { spec: { size } });
    await client.create(Volume, { metadata: metadata("data"), spec: { size: "10Gi" } });
    await resize("9Gi");
    await ask(plane.connection, "PATCH", pathOf(Volume, metadata("data"), "status"), { status: { nodeName: "away" } });
    await expect(resize("1Gi")).rejects.toThrow("cannot be taken back");
  });

  test("that was lowered below the use still allows whatever adds nothing", async () => {
    const { vm, edit, metadata } = await limited("lowered", { cpu: "8" });
    await vm("web", { cpus: 8 });
    await plane.client.patch(ResourceQuota, metadata("limits"), { spec: { hard: { cpu: "1" } } });
    await edit("web", { cpus: 4, memory: "256Mi" });
    await expect(edit("web", { cpus: 5 })).rejects.toMatchObject(exceeded());
  });
});

describe("a busy tenant", () => {
  const LARGE = { text: "x".repeat(2 ** 20) };
  /** This server's allowances refill only when a test moves this on. */
  let elapsed = 0;
  let sibling: Awaited<ReturnType<typeof startSibling>>;

  beforeAll(async () => {
    sibling = await startSibling(plane, { clock: { ...systemClock, elapsed: () => elapsed } });
  });
  afterAll(() => sibling.close());

  const atSibling = (connection: Connection) => ({ ...connection, server: sibling.server });

  async function tenant(namespace: string) {
    await plane.client.create(Namespace, { metadata: { name: namespace } });
    const connection = atSibling((await grant(plane, "busy", "-n", namespace)).connection);
    const path = `/api/v1/namespaces/${namespace}/configmaps`;
    /** A request that stays open until the test ends. */
    function hold(method: string, query = "") {
      const outgoing = request(connection.server + path + query, { ...requestOptions(connection), method });
      if (method === "POST") outgoing.setHeader("expect", "100-continue");
      onTestFinished(() => void outgoing.destroy());
      outgoing.on("error", () => {}).flushHeaders();
      return outgoing;
    }
    return { connection, path, hold };
  }

  /** How many requests succeed before one does not. */
  async function served(send: (count: number) => Promise<Answer>): Promise<number> {
    let count = 0;
    while (count <= limits.caller.burst && (await send(count)).code === 200) count++;
    return count;
  }

  test("is told when to come back, also under another account's name, and is served again then", async () => {
    const { connection } = await tenant("greedy");
    const twin = atSibling((await grant(plane, "twin", "-n", "greedy")).connection);
    const lanes = await Promise.all(Array.from({ length: 4 }, () => served(() => ask(connection, "GET", "/api"))));
    expect(lanes.reduce((sum, count) => sum + count)).toBe(limits.caller.burst);
    expect(await ask(twin, "GET", "/api")).toMatchObject({
      code: 429,
      headers: { "retry-after": "1" },
      body: expect.stringContaining("namespace greedy"),
    });
    elapsed += 1000;
    expect((await ask(connection, "GET", "/api")).code).toBe(200);
  });

  test("pays for large answers, and for all that a small patch makes etcd store", async () => {
    const { connection, path } = await tenant("churning");
    await plane.client.create(ConfigMap, { metadata: { namespace: "churning", name: "large" }, data: LARGE });
    expect(await served(() => ask(connection, "GET", `${path}/large`))).toBe(16);
    elapsed += 60_000;
    const table = { accept: "application/json;as=Table;g=meta.k8s.io;v=v1" };
    const patch = (count: number) => ask(connection, "PATCH", `${path}/large`, { data: { count: `${count}` } }, table);
    expect(await served(patch)).toBe(4);
  });

  test("gets so many watches, and another once it closes one", async () => {
    const { connection, path, hold } = await tenant("watchful");
    const watches: ClientRequest[] = [];
    while (watches.length < limits.caller.lasting) {
      const opening = hold("GET", "?watch=true");
      watches.push(opening);
      expect((await once(opening, "response"))[0].statusCode).toBe(200);
    }
    const watch = () => ask(connection, "GET", `${path}?watch=true`);
    expect(await watch()).toMatchObject({ code: 429, headers: { "retry-after": "5" } });
    expect((await ask(connection, "GET", path)).code).toBe(200);
    watches[0]?.destroy();
    await expect.poll(watch).toMatchObject({ code: 200 });
  });

  test("fills only its own line, while heartbeats and other tenants are served", async () => {
    const [{ connection, hold }, other] = [await tenant("stuck"), await tenant("calm")];
    await plane.client.create(Node, { metadata: { name: "beating" }, spec: {} });
    const agent = new Client(atSibling(await certified(plane, agentOf("beating"))));
    // These never send their bodies. The rest share one connection, which spares the test 500 handshakes.
    for (let count = 0; count < limits.caller.running; count++) await once(hold("POST"), "continue");
    const socket = connect({ host: "127.0.0.1", port: Number(new URL(sibling.server).port), ca: connection.ca });
    onTestFinished(() => void socket.destroy());
    const line = `GET /api HTTP/1.1\r\nhost: api\r\nauthorization: Bearer ${connection.token}\r\n\r\n`;
    socket.on("error", () => {}).write(line.repeat(limits.caller.waiting));
    const refusals: string[] = [];
    function knock() {
      hold("GET").once("response", async (answer) => refusals.push(await text(answer)));
      return refusals;
    }
    await expect.poll(knock).toContainEqual(expect.stringContaining("requests waiting"));
    await beat(agent, "beating");
    expect((await ask(other.connection, "GET", other.path)).code).toBe(200);
  });
});
