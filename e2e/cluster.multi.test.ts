import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { BMC_PASSWORD, BMC_USER } from "../lab/bmc.ts";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { ConfigMap } from "../resources/core/config-map.ts";
import { verdictOf } from "../resources/definition/conditions.ts";
import { Node } from "../resources/node.ts";
import { holdFile } from "../runtime/supervisor.ts";
import { KUBECTL, pidOf } from "./support/cluster.ts";
import { clearNamespace, createNamespace, EMPTY, Guest, TINY } from "./support/guests.ts";
import { sharedMultiLab, type TestLab, type TestNode } from "./support/lab.ts";

const namespace = "cluster-tests";
const CLUSTER = { name: CLUSTER_NAME };
let lab: TestLab;
/** For the test of a lost quorum. It boots during the tests of the lab, which leave n1 alone. */
let survivor: Guest;

beforeAll(async () => {
  lab = await sharedMultiLab();
  await createNamespace(lab.client, namespace);
  survivor = await new Guest(lab, namespace, "survivor").create({ ...TINY, placement: { nodes: ["n1"] } });
});
afterEach(() => lab.healAll());
afterAll(() => lab && clearNamespace(lab, namespace));

const cluster = () => lab.client.get(Cluster, CLUSTER);
const primaryName = async () => (await lab.primary()).name;
const othersThan = ({ name }: TestNode) => lab.nodes.filter((node) => node.name !== name) as [TestNode, TestNode];
const reasonOf = async (name: string) => verdictOf(await lab.client.get(Node, { name })).reason;
const succeeds = async (node: TestNode, ...command: string[]) => (await node.tryExec(command)).code === 0;

/** A write through the lab's kubeconfig, which gives up soon. */
const write = () =>
  lab.client
    .send({
      method: "POST",
      path: `/api/v1/namespaces/${namespace}/configmaps`,
      body: { apiVersion: "v1", kind: ConfigMap.kind, metadata: { generateName: "probe-" } },
      patience: 3000,
    })
    .then((answer) => void answer.resume());

describe("the lab", () => {
  const power = async (verb: string, of = "n3") => {
    const access = ["-I", "lanplus", "-C", "3", "-N", "1", "-R", "2", "-U", BMC_USER, "-P", BMC_PASSWORD];
    const { code, stdout } = await lab.tryExec(["ipmitool", ...access, "-H", lab.node(of).bmcAddress, "power", verb]);
    return code === 0 ? stdout.trim() : "no answer";
  };
  // arping, unlike ping, is among the packages that the lab needs.
  const isOnTheWire = ({ address }: TestNode) => succeeds(lab, "arping", "-f", "-w", "2", "-I", "eth0", address);

  test("gives each node a libvirt of its own", async () => {
    const capabilities = await Promise.all(lab.nodes.map((node) => node.virsh("capabilities")));
    expect(new Set(capabilities.map((xml) => /<uuid>(.*)</.exec(xml)?.[1])).size).toBe(3);
  });

  test("has BMCs that really power a node off and on, and that a crash spares and a power cut does not", async () => {
    const n3 = lab.node("n3");
    await n3.exec("touch", "/run/before");
    await expect.poll(() => power("off")).toContain("Down/Off");
    await expect.poll(() => power("status")).toBe("Chassis Power is off");
    expect((await n3.tryExec(["true"])).stderr).toMatch(/n3 is not running.*heal/);
    expect(await isOnTheWire(n3)).toBe(false);
    await expect.poll(() => power("on")).toContain("Up/On");
    await expect.poll(() => succeeds(n3, "test", "!", "-e", "/run/before")).toBe(true);

    await n3.fault("crash");
    await expect.poll(() => power("status")).toBe("Chassis Power is off");
    await n3.fault("power-cut");
    expect(await power("status")).toBe("no answer");
    await n3.fault("heal");
    await expect.poll(() => power("status")).toBe("Chassis Power is on");
  });

  test("leaves an isolated node running, out of everyone's reach", async () => {
    const n3 = lab.node("n3");
    const agent = await pidOf(n3.dataDir, "agent");
    await n3.fault("isolate");
    expect(await Promise.all([isOnTheWire(n3), power("status")])).toEqual([false, "no answer"]);
    expect(await n3.virsh("hostname")).toBe("n3");
    await n3.fault("heal");
    expect(await isOnTheWire(n3)).toBe(true);
    expect(await pidOf(n3.dataDir, "agent")).toBe(agent);
  });
});

test("with the quorum lost, guests run on; when it returns, so does the cluster", async () => {
  await survivor.ready();
  const bootId = await survivor.bootId();

  await Promise.all([lab.node("n2").fault("crash"), lab.node("n3").fault("power-cut")]);
  await expect(write()).rejects.toThrow();
  // Not even a control plane that starts afresh, and so knows nothing, may take that for absence.
  await lab.fault("kill-agent", "--for", "5m");
  await lab.kill("apiserver");
  const log = join(lab.dir, "nodes/n1/node.log");
  const complaints = async () =>
    Number(await lab.exec("grep", "-c", "cannot watch virtualmachineinstances", log).catch(() => 0));
  const before = await complaints();
  await lab.fault("heal");
  await expect.poll(complaints).toBeGreaterThan(before);
  expect(await survivor.virsh("domstate")).toBe("running");

  await lab.node("n2").fault("heal");
  await expect.poll(write).toBeUndefined();
  await expect.poll(() => survivor.bootId()).toBe(bootId);
  await expect.poll(() => reasonOf("n2")).toBe("Ready");
  await survivor.destroy();
});

test.for(["n1", "n2", "n3"])(
  "with %s crashed as the primary, the API answers and another leads",
  async (name, { annotate }) => {
    expect(await lab.kubectlOk(["skerry", "primary", name])).toBe(`${name} is the primary`);
    await lab.node(name).fault("crash");
    const crashed = performance.now();
    await expect.poll(write).toBeUndefined();
    await annotate(`a write was stored ${Math.round(performance.now() - crashed)} ms after the crash`);
    await expect.poll(primaryName).not.toBe(name);
  },
);

test("an agent whose own API server has gone silent works on through another", async () => {
  const [node] = othersThan(await lab.primary());
  const silenced = `${await pidOf(node.dataDir, "apiserver")}`;
  await node.exec("kill", "-STOP", silenced);
  const guest = new Guest(lab, namespace, "elsewhere");
  await expect.poll(write).toBeUndefined();
  await guest.create({ ...EMPTY, placement: { nodes: [node.name] } });
  await guest.ready();
  expect(await node.virsh("domstate", guest.domain)).toBe("running");
  await guest.destroy();
});

describe("floating addresses", () => {
  const [CLUSTER_IP, UPSTREAM_IP] = ["10.212.0.10", "10.99.0.10"];
  const set = (floatingAddresses: Record<string, string | null> | null) =>
    lab.client.patch(Cluster, CLUSTER, { spec: { floatingAddresses } });
  const holdersOf = async (address: string) => {
    const found = await Promise.all(lab.nodes.map((node) => node.exec("ip", "address", "show", "to", address)));
    return lab.nodes.filter((_, index) => found[index]).map(({ name }) => name);
  };
  const askAt = (address: string, from: TestNode) =>
    from.exec(
      KUBECTL,
      `--kubeconfig=${lab.kubeconfig}`,
      `--server=https://${address}:6443`,
      "--request-timeout=3s",
      "get",
      "--raw=/readyz",
    );
  afterEach(() => expect.poll(() => set(null)).toBeDefined());

  test("follow the primary on each network, and lapse where it is frozen or killed", async () => {
    for (const [index, node] of lab.nodes.entries()) {
      const link = "ip link add upstream link eth0 up type macvlan";
      await node.exec("sh", "-c", `${link} && ip address add 10.99.0.${11 + index}/24 dev upstream`);
      onTestFinished(async () => void (await node.exec("ip", "link", "del", "upstream")));
    }
    await set({ cluster: CLUSTER_IP, storage: CLUSTER_IP, upstream: UPSTREAM_IP });
    async function expectAllOn(node: TestNode) {
      for (const address of [CLUSTER_IP, UPSTREAM_IP]) {
        await expect.poll(() => holdersOf(address)).toEqual([node.name]);
        await expect.poll(() => askAt(address, othersThan(node)[0])).toBe("ok");
      }
    }
    const first = await lab.primary();
    await expectAllOn(first);
    expect(await first.exec("ip", "address", "show", "label", "skerry", "dev", "upstream")).toContain(UPSTREAM_IP);

    // A neighbour that has the old MAC learns the new one without asking.
    const [second, bystander] = othersThan(first);
    await askAt(CLUSTER_IP, bystander);
    await lab.kubectlOk(["skerry", "primary", second.name]);
    expect(await holdersOf(CLUSTER_IP)).not.toContain(first.name);
    const mac = await second.exec("cat", "/sys/class/net/eth0/address");
    await expect.poll(() => bystander.exec("ip", "neighbour", "show", CLUSTER_IP)).toContain(mac);

    // Or it would be switched off, and lose the address with that.
    await lab.client.patch(Cluster, { name: CLUSTER_NAME }, { spec: { maintenance: true } });
    await second.fault("freeze");
    await expect.poll(async () => (await holdersOf(CLUSTER_IP)).some((name) => name !== second.name)).toBe(true);
    expect(await holdersOf(CLUSTER_IP)).not.toContain(second.name);
    await second.fault("heal");
    await lab.healAll();
    expect(await primaryName()).not.toBe(second.name);
    await lab.client.patch(Cluster, { name: CLUSTER_NAME }, { spec: { maintenance: null } });

    const third = await lab.primary();
    const hold = holdFile(join(third.dataDir, "run"), "apiserver");
    await writeFile(hold, "");
    await third.kill("apiserver");
    await expect
      .poll(primaryName)
      .not.toBe(third.name)
      .finally(() => rm(hold));
    await expectAllOn(await lab.primary());

    await set(null);
    await expect.poll(() => holdersOf(CLUSTER_IP)).toEqual([]);
  });

  test.each([
    ["10.98.0.1", /no interface on its network/],
    ["10.212.0.12", /the address of n2/],
  ])("leave %s alone, and say why", async (address, why) => {
    await set({ cluster: address });
    await expect.poll(async () => verdictOf(await cluster()).message).toMatch(why);
    expect(await (await lab.primary()).exec("ip", "address", "show", "label", "skerry")).not.toContain("inet");
  });
});
