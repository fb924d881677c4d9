// Prometheus watches three coordinators through a move, and through the death of the primary. The tests run in order.
import { readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { NODE_DATA } from "../lab/lab.ts";
import { isReady } from "../resources/definition/conditions.ts";
import { Fence } from "../resources/fence.ts";
import { GitSync } from "../resources/git-sync.ts";
import { Migration } from "../resources/migration.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { packageRoot } from "../runtime/installation.ts";
import { waitFor } from "../runtime/wait.ts";
import { clearNamespace, createNamespace, EMPTY } from "./support/guests.ts";
import { sharedMultiLab, type TestLab } from "./support/lab.ts";
import { BULKY, CRAWLING } from "./support/moves.ts";
import { dashboardQueries, type Prometheus, startPrometheus } from "./support/prometheus.ts";
import { takeReport } from "./support/reports.ts";
import { scratchDir } from "./support/scratch.ts";

const namespace = "monitoring";
const vm = { namespace, name: "watched" };

let lab: TestLab;
let prometheus: Prometheus;

/** Over all coordinators, dead ones included, and since this Prometheus first saw each. */
async function counted(counter: string): Promise<number | undefined> {
  return (await prometheus.values(`sum(max_over_time(${counter}[1h]) - min_over_time(${counter}[1h]))`))[0];
}

beforeAll(async () => {
  lab = await sharedMultiLab();
  prometheus = await startPrometheus(lab);
  await createNamespace(lab.client, namespace);
  const sync = { url: "https://127.0.0.1:1/none.git", suspend: true };
  await lab.client.create(GitSync, { metadata: { namespace, name: "idle" }, spec: sync });
  await lab.client.create(VirtualMachine, { metadata: vm, spec: EMPTY });
  await waitFor(lab.client, VirtualMachine, vm, isReady);
});
afterAll(async () => {
  await lab.healAll();
  await Promise.all([prometheus.stop(), clearNamespace(lab, namespace)]);
});

test("three coordinators are seven targets, and each object is there once", async () => {
  await expect
    .poll(() => prometheus.by("component", "sum by (component) (up)"))
    .toEqual({
      cluster: 1,
      apiserver: 3,
      agent: 3,
    });
  await expect.poll(() => prometheus.values("sum(skerry_node_ready)")).toEqual([3]);
  await expect.poll(() => prometheus.values(`skerry_vm_ready{namespace="${namespace}"}`)).toEqual([1]);
  await expect.poll(() => prometheus.values("sum(skerry_controllers_leading)")).toEqual([1]);
});

test("a move shows while it is under way, and is counted once when it ends", async () => {
  const slow = { namespace, name: "slow" };
  await lab.client.create(VirtualMachine, { metadata: slow, spec: BULKY });
  await waitFor(lab.client, VirtualMachine, slow, isReady);
  await lab.client.create(Migration, { metadata: slow, spec: { virtualMachine: slow.name, ...CRAWLING } });
  await expect.poll(() => prometheus.values('skerry_migration_progress_ratio{vm="slow"}')).toHaveLength(1);
  await lab.client.patch(Migration, slow, { spec: { cancel: true } });
  await expect.poll(() => counted('skerry_migrations_finished_total{phase="Cancelled"}')).toBe(1);
  await lab.kubectlOk(["delete", "vm", "-n", namespace, slow.name]);

  await lab.kubectlOk(["skerry", "migrate", "-n", namespace, vm.name]);
  await expect.poll(() => counted('skerry_migrations_finished_total{phase="Succeeded"}')).toBe(1);
  expect(await counted("skerry_migration_downtime_seconds_count")).toBe(1);
  await expect.poll(() => prometheus.values("skerry_migration_progress_ratio")).toEqual([]);
});

test("when the primary dies, the cluster's series go on, its fence is counted once, and a report can be taken", async () => {
  const dying = await lab.primary();
  onTestFinished(() => lab.healAll());
  await dying.fault("crash");

  await expect.poll(() => prometheus.by("node", "skerry_node_ready == 0")).toEqual({ [dying.name]: 0 });
  await expect.poll(() => counted("skerry_fence_recovery_seconds_count")).toBe(1);
  expect(await counted("skerry_fence_proofs_total")).toBe(1);
  expect(await counted('skerry_migrations_finished_total{phase="Succeeded"}')).toBe(1);
  await expect.poll(() => prometheus.values(`skerry_controllers_leading{node!="${dying.name}"} == 1`)).toEqual([1]);
  expect(await prometheus.values("count(last_over_time(skerry_node_ready[1h]))")).toEqual([3]);

  const ofNode = `ALERTS{node="${dying.name}"}`;
  await expect
    .poll(async () => Object.keys(await prometheus.by("alertname", ofNode)))
    .toEqual(expect.arrayContaining(["SkerryNodeFenced", "SkerryNodeNotReady", "SkerryCoordinatorDown"]));

  // monitoring.ceph.test.ts has the rest.
  await expect.poll(async () => (await prometheus.unseen()).filter((name) => !/^skerry_ceph_/.test(name))).toEqual([]);
  for (const query of await dashboardQueries()) await prometheus.series(query);

  const { files, summary } = await takeReport(lab);
  const parts = ["agent-metrics.txt", "agent.log", "apiserver-metrics.txt", "apiserver.log"];
  expect(summary.missing.map(({ file }) => file).sort()).toEqual(parts.map((part) => `nodes/${dying.name}/${part}`));
  expect(files["objects/fences.json"]).toContain('"proof": "PowerOff"');
  expect(Object.keys(files).filter((file) => file.endsWith("/apiserver.log"))).toHaveLength(2);
});

test.each(["--coordinator", "--agent"])("a heap snapshot by %s is private, and gets nobody fenced", async (flag) => {
  const fences = async () => (await lab.client.list(Fence)).items.map(({ metadata }) => metadata.uid);
  const before = await fences();
  const file = join(await scratchDir(), "heap");
  // At the coordinator's own address: the lab's way in leaves one that stands still.
  const primary = await lab.primary();
  const plugin = [process.execPath, join(packageRoot, "bin/kubectl-skerry"), `--kubeconfig=${NODE_DATA}/kubeconfig`];
  const { stderr } = await primary.tryExec([...plugin, "profile", "heap", file, flag, primary.name]);
  expect(stderr).toContain("Do not share it");
  expect((await stat(file)).mode & 0o777).toBe(0o600);
  const { strings }: { strings: string[] } = JSON.parse(await readFile(file, "utf8"));
  expect(strings).toContain(flag === "--agent" ? "Sampler" : "AccountTokens");
  await lab.healAll();
  expect(before).toEqual(expect.arrayContaining(await fences()));
});
