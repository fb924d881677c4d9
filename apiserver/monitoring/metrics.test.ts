import { Registry } from "prom-client";
import { expect, test } from "vitest";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { waiting } from "../../resources/definition/conditions.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Fence } from "../../resources/fence.ts";
import { Migration } from "../../resources/migration.ts";
import { AGENT_SILENT, Node } from "../../resources/node.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { systemClock } from "../../runtime/clock.ts";
import { fixedView, sample } from "../../runtime/fixed-view.ts";
import type { Objects } from "../access/objects.ts";
import { clusterMetrics } from "./cluster-metrics.ts";
import { countEndings } from "./endings.ts";
import { targetsAt } from "./targets.ts";

/** Follows the list as it changes. */
const among = (stored: Resource[]): Objects => ({
  get: (kind, reference) => fixedView(stored).get(kind, reference),
  list: (kind) => fixedView(stored).all(kind),
});

const seriesIn = (text: string, name: string) =>
  text.split("\n").filter((line) => new RegExp(`^skerry_${name}[{ ]`).test(line));

const TIME = "2030-01-01T00:00:00Z";

const node = (name: string, verdict?: ReturnType<typeof waiting>) => {
  const usage = { cpuMillis: 1500, memory: "1Gi", time: TIME };
  const status = { allocatable: { cpus: 4, memory: "8Gi" }, usage, endpoint: { address: "10.0.0.1", port: 1 } };
  return sample(Node, { metadata: { name }, status }, verdict);
};

test("what is unknown has no series, and a node that is removed leaves none", async () => {
  const stored: Resource[] = [node("n1"), node("n2", waiting(AGENT_SILENT, ""))];
  const scrape = clusterMetrics(among(stored), systemClock);
  const first = await scrape();
  expect(seriesIn(first, "node_used_cpus")).toEqual(['skerry_node_used_cpus{node="n1"} 1.5']);
  expect(seriesIn(first, "node_bookable_memory_bytes")).toHaveLength(2);
  expect(seriesIn(first, "(ceph_health|node_fenceable|cluster_protected)")).toEqual([]);
  stored.pop();
  expect(await scrape()).not.toContain('"n2"');
});

test("the VM of a sandbox or a build counts, and has no series of its own", async () => {
  const vm = (namespace: string) =>
    sample(VirtualMachine, { metadata: { namespace, name: "a" }, spec: { memory: "1Gi" } });
  const text = await clusterMetrics(among([vm("shop"), vm("skerry-system")]), systemClock)();
  expect(text).toContain('skerry_vms{phase="Pending"} 2\n');
  expect(text).toContain('skerry_vm_ready{namespace="shop",vm="a"} 1\n');
  expect(text).not.toContain("skerry-system");
});

test("two Fences of one node make one series", async () => {
  const fence = (name: string) => sample(Fence, { metadata: { name }, spec: { nodeName: "n1" } });
  const text = await clusterMetrics(among([fence("a"), fence("b")]), systemClock)();
  expect(seriesIn(text, "node_fence")).toEqual(['skerry_node_fence{node="n1",phase="Pending"} 1']);
});

test("the targets are the same whoever leads", () => {
  const coordinators = ["n1", "n2"].map((name) => ({ name, address: "10.0.0.1", port: 6443 }));
  const targets = (primary: string) => {
    const cluster = sample(Cluster, { metadata: { name: CLUSTER_NAME }, status: { primary, coordinators } });
    return targetsAt("api:6443", among([cluster, node("n1"), sample(Node, { metadata: { name: "never-joined" } })]));
  };
  expect(targets("n1").map(({ labels }) => labels.instance)).toEqual([
    "cluster",
    "n1/apiserver",
    "n2/apiserver",
    "n1/agent",
  ]);
  expect(targets("n2")).toEqual(targets("n1"));
});

test("a move and a fence count once, however often they are written afterwards", async () => {
  const metrics = new Registry();
  const stored = countEndings(metrics);
  const move = (phase: "Copying" | "Succeeded") => {
    const status = { phase, startedAt: TIME, finishedAt: "2030-01-01T00:00:20Z", downtimeMilliseconds: 50 };
    return sample(Migration, { metadata: { name: "m" }, spec: { virtualMachine: "web" }, status });
  };
  stored(Migration, move("Copying"), move("Copying"));
  stored(Migration, move("Copying"), move("Succeeded"));
  stored(Migration, move("Succeeded"), move("Succeeded"));

  const fence = (...steps: string[]) => {
    const timeline = steps.map((step, at) => ({ step, time: `2030-01-01T00:00:0${3 * at}Z`, message: "" }));
    const proof = steps.length > 1 ? "PowerOff" : undefined;
    return sample(Fence, { metadata: { name: "f" }, spec: { nodeName: "n1" }, status: { timeline, proof } });
  };
  const steps = ["Began", "PowerOff", "Recovered", "Released"];
  for (const at of [1, 2, 3]) stored(Fence, fence(...steps.slice(0, at)), fence(...steps.slice(0, at + 1)));

  expect((await metrics.metrics()).split("\n")).toEqual(
    expect.arrayContaining([
      'skerry_migrations_finished_total{phase="Succeeded"} 1',
      'skerry_migrations_finished_total{phase="Failed"} 0',
      "skerry_migration_duration_seconds_sum 20",
      "skerry_migration_downtime_seconds_sum 0.05",
      'skerry_fence_proofs_total{proof="PowerOff"} 1',
      "skerry_fence_recovery_seconds_sum 6",
    ]),
  );
});
