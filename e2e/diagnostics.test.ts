// Reports, profiles and who may have them. The tests run in order, and the last takes etcd away.
import { readdir, readFile, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Node } from "../resources/node.ts";
import { createJoinToken } from "../runtime/join-token.ts";
import { freePort } from "../runtime/ports.ts";
import { holdFile } from "../runtime/supervisor.ts";
import type { Connection } from "../runtime/transport.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { takeReport } from "./support/reports.ts";
import { scratchDir } from "./support/scratch.ts";
import { anonymous, ask, certified, grant } from "./support/tenants.ts";

const NODE = "/apis/skerry.dev/v1/nodes/gone";

let plane: ControlPlane;
let joinToken: string;

const object = (kind: string, fields: object, apiVersion = "skerry.dev/v1") => ({
  apiVersion,
  kind,
  metadata: { name: "planted", annotations: { note: "canary-annotation" } },
  ...fields,
});

beforeAll(async () => {
  plane = await startControlPlane();
  const userData = "#cloud-config\npassword: canary-user-data\n";
  const machine = { memory: "128Mi", description: "root/canary-description", cloudInit: { userData } };
  // kubectl repeats each of these in an annotation.
  await plane.apply(
    object("Secret", { stringData: { key: "canary-secret" } }, "v1"),
    object("ConfigMap", { data: { key: "canary-setting" }, binaryData: { blob: btoa("canary-bytes") } }, "v1"),
    object("Template", { spec: { virtualMachine: { cloudInit: { networkConfig: "version: 2 # canary-inherited" } } } }),
    object("VirtualMachine", { spec: { ...machine, templates: ["planted"] } }),
    object("Image", {
      spec: { source: { url: "https://u:canary-a@127.0.0.1:1/i?s=canary-b", sha256: "0".repeat(64) } },
    }),
    object("GitSync", {
      spec: { url: "https://127.0.0.1:1/canary-path.git", helm: { values: { a: ["canary-value"] } } },
    }),
    object("HealthCheck", { spec: { command: ["/bin/check", "--password=canary-argument"] } }),
    object("ImageBuild", {
      spec: { builder: { image: "planted", userData }, script: "login canary-script", args: ["canary-build"] },
    }),
    object("SandboxClass", { spec: { options: [{ driver: "vm", virtualMachine: machine }] } }),
    object("Sandbox", { spec: { class: "planted", metadata: { name: "canary-metadata" } } }),
  );
  const node = await plane.client.create(Node, { metadata: { name: "gone" }, spec: {} });
  const status = { ...node.status, endpoint: { address: "127.0.0.1", port: await freePort() } };
  await plane.client.updateStatus(Node, { ...node, metadata: { ...node.metadata, resourceVersion: "" }, status });
  joinToken = await createJoinToken(plane.client, {
    ca: `${plane.connection.ca}`,
    role: "Hypervisor",
    expires: 2 ** 42,
  });
});
afterAll(() => plane.stop());

test("a report has every object and none of the secrets, and names the node that did not answer", async () => {
  await expect.poll(() => plane.kubectlOk(["get", "gitsync", "planted", "-o", "wide"])).toMatch(/connect/i);
  const { archive, stderr, files, summary, canaries } = await takeReport(plane);
  expect(canaries).toEqual([]);
  const everything = Object.values(files).join();
  const keys = (await readdir(join(plane.dir, "pki"))).filter((file) => file.endsWith(".key"));
  for (const key of keys) {
    const lines = (await readFile(join(plane.dir, "pki", key), "utf8")).trim().split("\n");
    expect(everything).not.toContain(lines[1] ?? lines[0]);
  }
  expect(everything).not.toContain(joinToken.slice(-32));
  expect(await readFile(join(plane.dir, "audit.log"), "utf8")).not.toMatch(/"verb":"list".*"resource":"secrets"/);

  expect(JSON.parse(`${files["objects/virtualmachines.json"]}`).items).toMatchObject([
    { metadata: { name: "planted" }, spec: { memory: "128Mi", cloudInit: { userData: "[withheld]" } } },
  ]);
  expect(files["objects/gitsyncs.json"]).toMatch(/"message": ".*connect/i);
  expect(files["apiserver.log"]).toContain('"message":"serving"');
  expect(files["cluster-metrics.txt"]).toContain('skerry_node_ready{node="gone"} 0');
  expect(summary.missing.map(({ file }) => file)).toEqual(["nodes/gone/agent-metrics.txt", "nodes/gone/agent.log"]);
  expect(stderr).toContain("warning: no nodes/gone/agent.log: gone: the agent on node gone does not answer");
  expect((await stat(archive)).mode & 0o777).toBe(0o600);
  expect((await plane.kubectl(["skerry", "report", archive])).stderr).toContain("exists; name another file");
});

/** A 503 is that of the node that is gone, and a 400 that of a profile without a type: the caller was let in. */
async function openTo(connection: Connection): Promise<string[]> {
  const reads = ["/metrics", "/metrics/cluster", "/metrics/targets", `${NODE}/metrics`, "/debug/log", `${NODE}/log`];
  const others = [NODE, "/apis/skerry.dev/v1/virtualmachines", "/api/v1/secrets"];
  const requests = [
    ...[...reads, ...others].map((path) => ["GET", path] as const),
    ...["/debug/profile", `${NODE}/profile`].map((path) => ["POST", path] as const),
  ];
  const open: string[] = [];
  for (const [method, path] of requests) {
    if (![401, 403].includes((await ask(connection, method, path)).code)) open.push(path);
  }
  return open;
}

test("the role for monitoring reads metrics and nothing else, and a profile takes every right there is", async () => {
  const scraper = await grant(plane, "scraper", "--cluster-wide", "--role", "system:monitoring");
  const metrics = ["/metrics", "/metrics/cluster", "/metrics/targets", `${NODE}/metrics`];
  expect(await openTo(scraper.connection)).toEqual(metrics);
  expect(await openTo(anonymous(plane.connection))).toEqual([]);

  const rbac = "rbac.authorization.k8s.io/v1";
  const bound = (user: string, role: string) => ({
    ...object("ClusterRoleBinding", { roleRef: { kind: "ClusterRole", name: role } }, rbac),
    metadata: { name: user },
    subjects: [{ kind: "User", name: user }],
  });
  const rules = [
    { nonResourceURLs: ["*"], verbs: ["*"] },
    { apiGroups: ["skerry.dev"], resources: ["*"], verbs: ["*"] },
  ];
  await plane.apply(object("ClusterRole", { rules }, rbac), bound("nearly", "planted"), bound("boss", "cluster-admin"));
  const profilesOf = async (user: string) =>
    (await openTo(await certified(plane, { user, groups: [] }))).filter((path) => path.endsWith("profile"));
  expect(await profilesOf("nearly")).toEqual([]);
  expect(await profilesOf("boss")).toHaveLength(2);
});

test("a process takes one profile at a time, and gives it up when its caller leaves", async () => {
  const path = "/debug/profile?type=cpu&seconds=";
  const first = await plane.client.send({ method: "POST", path: `${path}300` });
  expect((await ask(plane.connection, "POST", `${path}1`)).code).toBe(409);
  first.destroy();
  await expect.poll(async () => (await ask(plane.connection, "POST", `${path}1`)).body).toContain('"callFrame"');
  expect(await readFile(join(plane.dir, "audit.log"), "utf8")).toMatch(/"admin".*"\/debug\/profile".*"allowed"/);

  expect((await ask(plane.connection, "POST", `${path}301`)).body).toContain("from 1 to 300");
  const cwd = await scratchDir();
  const { stderr } = await plane.kubectl(["skerry", "profile", "cpu", "--coordinator", "n9"], { cwd });
  expect(stderr).toContain("there is no coordinator n9");
  expect(await readdir(cwd)).toEqual([]);
});

test("without etcd, a report has the objects as they were last known, and says so", async () => {
  await writeFile(holdFile(join(plane.dir, "run"), "etcd"), "");
  await plane.kill("etcd");
  const { files, summary, stderr, canaries } = await takeReport(plane);
  expect(stderr).toContain("the objects may be out of date");
  expect(summary.stale).toContain("etcd does not answer");
  expect(summary.missing.map(({ file }) => file)).toContain("cluster-metrics.txt");
  expect(files["objects/virtualmachines.json"]).toContain('"name": "planted"');
  expect(files["apiserver.log"]).toContain("waiting for etcd");
  expect(canaries).toEqual([]);
});
