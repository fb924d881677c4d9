// Debian's Prometheus, with the files of manifests/monitoring, against the one-node lab.
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import type { TargetGroup } from "../apiserver/monitoring/targets.ts";
import { verdictOf } from "../resources/definition/conditions.ts";
import { Image } from "../resources/image.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { pathOf } from "../runtime/client.ts";
import { waitFor } from "../runtime/wait.ts";
import { attempt } from "./support/command.ts";
import { clearNamespace, createNamespace, EMPTY } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { dashboardQueries, type Prometheus, startPrometheus } from "./support/prometheus.ts";
import { takeReport } from "./support/reports.ts";

const vm = { namespace: "monitoring", name: "watched" };
const OF_VM = '{namespace="monitoring", vm="watched"}';

let lab: TestLab;
let prometheus: Prometheus;

const read = async (path: string) => text(await lab.client.send({ method: "GET", path }));

beforeAll(async () => {
  lab = await sharedLab();
  prometheus = await startPrometheus(lab);
  await createNamespace(lab.client, vm.namespace);
  await lab.client.create(VirtualMachine, { metadata: vm, spec: EMPTY });
  await waitFor(lab.client, VirtualMachine, vm, ({ status }) => status.phase === "Running");
  // This has the agent take a sample now.
  await read(pathOf(VirtualMachine, vm, "usage"));
});
afterAll(() => Promise.all([prometheus.stop(), clearNamespace(lab, vm.namespace)]));

test("a report has the agent's log and metrics, and not the credentials in a URL that the agent failed to fetch", async () => {
  const image = { name: "unfetched" };
  const url = "http://user:canary-password@127.0.0.1:2/canary-path/disk.img?signature=canary-signature";
  await lab.client.create(Image, { metadata: image, spec: { source: { url, sha256: "0".repeat(64) } } });
  onTestFinished(async () => void (await lab.kubectlOk(["delete", "image", image.name])));
  await waitFor(lab.client, Image, image, (one) => /download failed/.test(verdictOf(one).message));

  const { files, summary, canaries } = await takeReport(lab);
  expect(summary.missing).toEqual([]);
  expect(canaries).toEqual([]);
  expect(files["objects/images.json"]).toContain('"url": "http://127.0.0.1:2/[withheld]"');
  expect(files["nodes/n1/agent-metrics.txt"]).toContain('reconciler="domains"');
  expect(files["nodes/n1/agent.log"]).toContain('"component":"agent"');
  expect(files["nodes/n1/apiserver.log"]).toContain('"component":"controllers"');
});

test("an agent gives a CPU profile, and the audit log says so", async () => {
  const { nodes, samples } = JSON.parse(await lab.kubectlOk("skerry profile cpu - --agent n1 --for 1s".split(" ")));
  expect(nodes[0].callFrame.functionName).toBe("(root)");
  expect(samples.length).toBeGreaterThan(0);
  expect(await lab.exec("grep", "profile", "/var/lib/skerry/audit.log")).toContain(
    '"resource":"nodes/profile","name":"n1"',
  );
});

test("Prometheus discovers the cluster, its API server and its agent, and scrapes them", async () => {
  await expect.poll(() => prometheus.by("instance", "up")).toEqual({ cluster: 1, "n1/agent": 1, "n1/apiserver": 1 });
});

test("promtool has nothing against the metrics of any target", async () => {
  const targets: TargetGroup[] = JSON.parse(await read("/metrics/targets"));
  expect(targets).toHaveLength(3);
  for (const { labels } of targets) {
    const input = await read(`${labels.__metrics_path__}`);
    expect(await attempt(["promtool", "check", "metrics"], { input })).toEqual({ code: 0, stdout: "", stderr: "" });
  }
});

test("a VM's series say what libvirt and the books say", async () => {
  const { values, by } = prometheus;
  // A scrape that times out ends an instant series until the next.
  const cpu = `last_over_time(skerry_vm_cpu_seconds_total${OF_VM}[5m]) > 0`;
  await expect.poll(() => values(cpu)).toHaveLength(1);
  const [cpuSeconds] = await values(cpu);
  const { uuid = "" } = (await lab.client.get(VirtualMachine, vm)).status;
  const nanoseconds = /cpu\.time=(\d+)/.exec(await lab.virsh("domstats", "--cpu-total", uuid))?.[1];
  expect(cpuSeconds).toBeLessThanOrEqual(Number(nanoseconds) / 1e9 + 0.001);

  await expect.poll(() => by("node", `skerry_vm_info${OF_VM}`)).toEqual({ n1: 1 });
  await expect.poll(() => values(`skerry_vm_ready${OF_VM}`)).toEqual([1]);
  await expect.poll(() => values(`skerry_vm_memory_bytes${OF_VM}`)).toEqual([32 * 2 ** 20]);
  await expect.poll(() => values(`skerry_node_booked_memory_bytes >= ${32 * 2 ** 20}`)).toHaveLength(1);
  await expect.poll(() => values("skerry_controllers_leading")).toEqual([1]);
});

test("every metric of the rules and the dashboard exists, and every query runs", async () => {
  // monitoring.ceph.test.ts has Ceph's, and monitoring.long.test.ts the others.
  const needsMore = /^skerry_(ceph_|gitsync_|migration_(start|progress)|node_(fence$|last_fenced)|\w+_fault_points)/;
  await expect.poll(async () => (await prometheus.unseen()).filter((name) => !needsMore.test(name))).toEqual([]);
  const declared = Object.keys(await prometheus.api<object>("metadata"));
  expect(declared).toEqual(expect.arrayContaining(await prometheus.unseen()));

  for (const query of await dashboardQueries()) await prometheus.series(query);
  const { groups } = await prometheus.api<{ groups: { rules: { health: string }[] }[] }>("rules");
  expect(groups.flatMap(({ rules }) => rules).filter(({ health }) => health === "err")).toEqual([]);
});

test("a run that ends is counted", async () => {
  const stops = 'skerry_vm_stops_total{reason="Requested"}';
  const before = Number(/^skerry_vm_stops_total{reason="Requested"} (\d+)/m.exec(await read("/metrics"))?.[1]);
  await lab.client.patch(VirtualMachine, vm, { spec: { state: "Disabled" } });
  await expect.poll(() => prometheus.values(stops)).toEqual([before + 1]);
  await expect.poll(() => prometheus.by("phase", `skerry_vm_info${OF_VM}`)).toEqual({ Stopped: 1 });
});
