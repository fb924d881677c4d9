import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { RoleBinding } from "../resources/core/rbac.ts";
import { isReady } from "../resources/definition/conditions.ts";
import { HealthCheck } from "../resources/health-check.ts";
import { Node } from "../resources/node.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { packageRoot } from "../runtime/installation.ts";
import { clearNamespace, createNamespace, TINY } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { grant } from "./support/tenants.ts";

const CLUSTER = { name: CLUSTER_NAME };
const namespace = "health";

let lab: TestLab;

const node = () => lab.client.get(Node, { name: "n1" });
const health = async () => (await node()).status.health;
const check = async (name: string) => (await health())?.checks.find((one) => one.name === name);
const plugin = (...args: string[]) => lab.kubectlOk(["skerry", ...args]);
const declare = (name: string, spec: Partial<HealthCheck["spec"]>) =>
  lab.client.create(HealthCheck, { metadata: { name }, spec });

// The lab has the load and the disks of the machine under it, so no test counts on a total score.
const faultOf = async (kind: "node" | "cluster", name: string) => {
  const { status } = kind === "node" ? await node() : await lab.client.get(Cluster, CLUSTER);
  return status.health?.faults.find((fault) => fault.name === name);
};

beforeAll(async () => {
  lab = await sharedLab();
  await createNamespace(lab.client, namespace);
});
afterAll(async () => {
  for (const { metadata } of (await lab.client.list(HealthCheck)).items) await lab.client.delete(HealthCheck, metadata);
  await lab.client.patch(Cluster, CLUSTER, { spec: { maintenance: null, acknowledgements: null } });
  await clearNamespace(lab, namespace);
  await lab.client.patch(Node, { name: "n1" }, { spec: { unschedulable: false } });
});

test("the built-in checks run with no manifest, and those that cannot say so", async () => {
  const results = async () => Object.fromEntries((await health())?.checks.map((one) => [one.name, one.result]) ?? []);
  const measured = expect.stringMatching(/Passing|Warning|Failing/);
  await expect.poll(results).toMatchObject({
    libvirt: "Passing",
    etcd: "Passing",
    load: measured,
    "disk-space": measured,
    smart: "Unknown",
    "package-updates": "Unknown",
  });
  expect(await lab.kubectlOk(["get", "nodes"])).toMatch(/HEALTH/);
  expect(await plugin("health", "n1")).toMatch(/^n1: \d+ of 100$.*^libvirt +Passing/ms);
});

test("the example tunes a built-in check and adds a program, and another manifest turns a check off", async () => {
  await lab.kubectlOk(["apply", "-f", join(packageRoot, "manifests/health.yaml")]);
  await declare("load", { disabled: true });
  await declare("elsewhere", { command: ["/bin/true"], nodeSelector: { matchLabels: { rack: "none" } } });
  const counts = async () => (await lab.client.get(HealthCheck, { name: "reboot-required" })).status.nodes;
  await expect.poll(counts).toMatchObject({ passing: 1 });
  await expect.poll(() => check("load")).toBeUndefined();
  expect(await check("elsewhere")).toBeUndefined();
});

test("a failing program costs the node and the cluster its points, until it is acknowledged or mended", async () => {
  const name = "check/raid";
  await declare("raid", { command: ["/bin/sh", "-c", "echo $(hostname) is degraded; exit 2"], points: { failing: 7 } });
  await expect.poll(() => faultOf("cluster", name)).toMatchObject({ points: 7, message: "n1: n1 is degraded" });
  const { firstSeen } = (await faultOf("node", name)) ?? {};
  expect(isReady(await node())).toBe(true);
  expect(await plugin("health")).toMatch(/^check\/raid +7 .* n1 is degraded$/m);

  expect((await lab.kubectl(["skerry", "health", "acknowledge", "raid"])).stderr).toMatch(/no fault .*check\/raid/);
  await plugin("health", "acknowledge", name, "--node", "n1", "--reason", "disk ordered");
  await expect.poll(() => faultOf("cluster", name)).toMatchObject({ acknowledged: true });
  expect(JSON.parse(await plugin("health", "-o", "json"))).toMatchObject({
    maintenance: false,
    score: expect.any(Number),
    acknowledgements: [{ fault: name, node: "n1", reason: "disk ordered", upToPoints: 7 }],
    nodes: [{ name: "n1", faults: expect.arrayContaining([expect.objectContaining({ name, acknowledged: true })]) }],
  });
  await plugin("health", "acknowledge", name, "--undo");
  await expect.poll(() => faultOf("node", name)).not.toHaveProperty("acknowledged");

  await lab.client.patch(HealthCheck, { name: "raid" }, { spec: { command: ["/bin/true"] } });
  await expect
    .poll(async () => (await health())?.pastFaults)
    .toContainEqual(expect.objectContaining({ name, firstSeen }));
});

test("a cordoned node and a VM that is stalled are faults, for as long as they last", async () => {
  const spec = { ...TINY, interfaces: [{ network: "default", address: "192.0.2.1" }] };
  const { metadata } = await lab.client.create(VirtualMachine, { metadata: { namespace, name: "web" }, spec });
  await expect
    .poll(() => faultOf("cluster", "vm-unplaced"))
    .toMatchObject({ message: expect.stringContaining("health/web") });
  await lab.client.delete(VirtualMachine, metadata);
  await lab.kubectlOk(["cordon", "n1"]);
  await expect.poll(() => faultOf("node", "node-drained")).toMatchObject({ points: 10 });
  await lab.kubectlOk(["uncordon", "n1"]);
  await expect.poll(() => faultOf("cluster", "vm-unplaced")).toBeUndefined();
  await expect.poll(() => faultOf("cluster", "node-drained")).toBeUndefined();
});

test("a program that outlasts its time limit is killed with its children, and says Unknown", async () => {
  await declare("slow", { command: ["/bin/sh", "-c", "sleep 86399 & wait"], timeout: "1s" });
  await expect.poll(() => check("slow")).toMatchObject({ result: "Unknown", message: "it did not finish within 1s" });
  await expect.poll(() => lab.exec("ps", "-eww", "-o", "args")).not.toContain("sleep 86399");
});

test("a tenant can neither declare nor read a check, even as cluster-admin of its namespace", async () => {
  const { client } = await grant(lab, "tenant", "-n", namespace, "--role", "admin");
  const [{ subjects = [] } = {}] = (await lab.client.list(RoleBinding, { namespace })).items;
  const roleRef = { kind: "ClusterRole" as const, name: "cluster-admin" };
  await lab.client.create(RoleBinding, { metadata: { namespace, name: "all" }, roleRef, subjects });
  const spec = { command: ["/bin/true"] };
  const results = await Promise.allSettled([
    client.create(HealthCheck, { metadata: { namespace, name: "mine" }, spec }),
    client.apply(HealthCheck, { metadata: { name: "mine" }, spec }, { fieldManager: "tenant" }),
    client.patch(HealthCheck, { name: "slow" }, { spec }),
    client.list(HealthCheck),
  ]);
  expect(results).toMatchObject(results.map(() => ({ reason: { code: 403 } })));
});

test("maintenance mode shows in every summary, and the cluster stays Ready", async () => {
  await plugin("maintenance", "on");
  await expect
    .poll(() => lab.kubectlOk(["get", "cluster", "-o", "wide"]))
    .toMatch(/HEALTH.* Ready,Maintenance .*maintenance mode is on/s);
  for (const summary of ["health", "storage", "capacity", "whatif"]) {
    expect(await plugin(summary)).toMatch(/^Note: maintenance mode is on/);
  }
  await plugin("maintenance", "off");
  expect(await plugin("maintenance")).toBe("off");
  expect(await lab.kubectlOk(["get", "cluster", "-o", "wide"])).not.toMatch(/maintenance/i);
});
