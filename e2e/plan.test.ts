// plan and export as users meet them, on a control plane for whose agents the test stands in.
import { readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { unless } from "../kubectl-plugin/grants.ts";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { ConfigMap } from "../resources/core/config-map.ts";
import { Namespace, SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { ClusterRoleBinding, Role, RoleBinding } from "../resources/core/rbac.ts";
import { ResourceQuota } from "../resources/core/resource-quota.ts";
import { Secret } from "../resources/core/secret.ts";
import { findCondition } from "../resources/definition/conditions.ts";
import type { Kind } from "../resources/definition/kind.ts";
import { Firewall } from "../resources/firewall.ts";
import { GitSync } from "../resources/git-sync.ts";
import { Image } from "../resources/image.ts";
import { Network } from "../resources/network.ts";
import { Node } from "../resources/node.ts";
import { OSD } from "../resources/osd.ts";
import { PROTECTED } from "../resources/placement.ts";
import { Pool } from "../resources/pool.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { Volume } from "../resources/volume.ts";
import { syncedKinds } from "../runtime/git-sync/pruning.ts";
import { packageRoot } from "../runtime/installation.ts";
import { waitFor } from "../runtime/wait.ts";
import type { TestCluster } from "./support/cluster.ts";
import { attempt, PATH } from "./support/command.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { type GitServers, startGitServers, writeFiles } from "./support/git-servers.ts";
import { TestSync } from "./support/git-syncs.ts";
import { manifest, planAs, settled } from "./support/plans.ts";
import { scratchDir } from "./support/scratch.ts";
import { StandIns } from "./support/stand-ins.ts";
import { grant } from "./support/tenants.ts";

let plane: ControlPlane;
let nodes: StandIns;
let git: GitServers;
let planner: TestCluster;
let tenant: TestCluster;

const roleRef = (name: string, kind = "ClusterRole") => ({ roleRef: { kind, name } });
const account = (namespace: string) => ({ subjects: [{ kind: "ServiceAccount", namespace, name: "default" }] });

beforeAll(async () => {
  [plane, git] = await Promise.all([startControlPlane(), startGitServers()]);
  nodes = new StandIns(plane.client);
  nodes.tendsDisks = true;
  await nodes.add({ n1: {}, n2: {} });
  await apply(
    manifest(Namespace, "shop"),
    manifest(ResourceQuota, "quota", { spec: { hard: { memory: "4Gi" } } }, { namespace: "shop" }),
    manifest(ClusterRoleBinding, "syncs", { ...roleRef("cluster-admin"), ...account(SYSTEM_NAMESPACE) }),
  );
  await plane.kubectlOk(["apply", "-f", join(packageRoot, "manifests/planner.yaml")]);
  [planner, tenant] = await Promise.all([
    grant(plane, "planner", "--role", "planner", "--cluster-wide"),
    grant(plane, "alice", "--role", "edit", "-n", "shop"),
  ]);
});
afterEach(async () => {
  for (const kind of [GitSync, VirtualMachine, Volume, ConfigMap] as Kind[]) {
    for (const { metadata } of (await plane.client.list(kind)).items)
      await plane.client.delete(kind, metadata).catch(unless("NotFound"));
  }
  await settled(plane.client);
});
afterAll(async () => {
  for (const user of [planner, tenant]) user?.client.close();
  await nodes?.stop();
  await Promise.all([plane?.stop(), git?.stop()]);
});

type Written = ReturnType<typeof manifest>;

const ROOT = { name: "root", size: "1Gi" };
const vm = (name: string, spec = {}, namespace?: string) =>
  manifest(VirtualMachine, name, { spec: { memory: "1Gi", interfaces: [], ...spec } }, { namespace });
const secret = (password: string) => manifest(Secret, "login", { stringData: { password } });
const at = (name: string, namespace = "default") => ({ namespace, name });
const asFiles = (objects: Written[]) => Object.fromEntries(objects.map((one, index) => [`${index}.json`, one]));

async function apply(...objects: Written[]): Promise<void> {
  for (const object of objects) {
    const kind = syncedKinds.find((one) => one.kind === object.kind) ?? ConfigMap;
    await plane.client.apply(kind as Kind, object, { fieldManager: "kubectl", force: true });
  }
  await settled(plane.client);
}

async function folderOf(...objects: Written[]): Promise<string> {
  const dir = await scratchDir();
  await writeFiles(dir, asFiles(objects));
  return dir;
}

const plan = async (objects: Written[], as: TestCluster = plane, namespace = "default") =>
  planAs(as, namespace, { filename: [await folderOf(...objects)] });

describe("plan", () => {
  test("prints text, Markdown and JSON with an exit code, changes nothing, and shows no Secret's value", async () => {
    await apply(vm("web"), vm("db", { disks: [ROOT] }), secret("hunter2"));
    const cwd = await folderOf(vm("web", { cpus: 2, description: "a `b` | @all\n" }), vm("new"), secret("swordfish"));
    const run = (...flags: string[]) => plane.kubectl(["skerry", "plan", "-f", ".", ...flags], { cwd });
    const [text, markdown] = await Promise.all([run(), run("-o", "markdown", "--fail-on", "restart")]);
    expect(text).toMatchObject({ code: 0, stderr: "" });
    expect(text.stdout).toBe(
      [
        "needs a restart  VirtualMachine default/web",
        "                   spec.cpus: 1 → 2",
        '                   + spec.description: "a `b` | @all\\n"',
        "                   changes to spec.cpus apply at the next start",
        "changed live     Secret default/login",
        '                   data.password: "(hidden)" → "(hidden)"',
        "created          VirtualMachine default/new",
        "                   lands on n1",
        "",
        "N+1 holds",
        "",
        "needs a restart: 1, changed live: 1, created: 1",
        "This change needs a restart.\n",
      ].join("\n"),
    );
    expect(markdown.code).toBe(4);
    expect(markdown.stdout).toContain(
      "| **needs a restart** | `VirtualMachine default/web` | `spec.cpus: 1 → 2`<br>`+ spec.description: \"a 'b' ¦ @all\\n\"`",
    );

    await writeFiles(cwd, { "db.json": vm("db", { disks: [{ ...ROOT, size: "512Mi" }] }) });
    const json = await run("-o", "json");
    expect(json.code).toBe(2);
    expect(JSON.parse(json.stdout).objects).toContainEqual({
      ...{ kind: "VirtualMachine", ...at("db"), file: "db.json", line: 1, effect: "Refused", fields: [] },
      notes: [expect.stringMatching(/^db.json:13: spec.disks\[0].size: cannot shrink/)],
    });
    for (const value of ["hunter2", "swordfish"].flatMap((one) => [one, btoa(one)])) {
      expect(text.stdout + markdown.stdout + json.stdout).not.toContain(value);
    }
    expect(await plane.client.find(VirtualMachine, at("new"))).toBeUndefined();
    expect((await plane.client.get(VirtualMachine, at("web"))).metadata.generation).toBe(1);
  });

  test("judges no object while a file has an error", async () => {
    const result = await plan([vm("web"), { ...vm("db"), kind: "VirtualMachin" }]);
    expect(result).toMatchObject({
      exitCode: 2,
      objects: [],
      errors: [{ line: 3, message: expect.stringContaining("has no kind") }],
    });
  });

  test("follows a Namespace, its quota and its roles that come in the same change", async () => {
    const inLab = { namespace: "lab" };
    const base = [
      manifest(RoleBinding, "binding", { ...roleRef("role", "Role"), ...account("lab") }, inLab),
      manifest(Role, "role", { rules: [] }, inLab),
      manifest(ResourceQuota, "limit", { spec: { hard: { memory: "2Gi" } } }, inLab),
      manifest(Namespace, "lab"),
      ...["a", "b"].map((name) => vm(name, {}, "lab")),
    ];
    const within = await plan(base);
    expect(within).toMatchObject({ exitCode: 0, unchecked: [], quotas: [{ now: "0", afterwards: "2Gi" }] });
    expect(new Set(Object.values(within.effects))).toEqual(new Set(["Created"]));
    expect([within.entry("a")?.node, within.entry("b")?.node]).toEqual(["n1", "n2"]);

    const over = await plan([...base, vm("c", {}, "lab")]);
    expect(over).toMatchObject({ exitCode: 2, quotas: [{ afterwards: "3Gi", limit: "2Gi", exceeded: true }] });
    expect((await plan([vm("a", {}, "lab")])).entry("a")?.notes[0]).toContain('namespaces "lab" not found');
  });

  test("takes all VMs together for N+1, as the controllers then do", async () => {
    const large = ["a", "b", "c"].map((name) => vm(name, { memory: "3Gi" }));
    const enforced = await plan(large);
    expect(enforced.objects.map(({ node, obstacle }) => node ?? obstacle)).toEqual([
      ...["n1", "n2"],
      expect.stringContaining("N+1 would break"),
    ]);
    expect(enforced).toMatchObject({ exitCode: 2, redundancy: { state: "Holds" } });

    const cluster = (mode: string) =>
      manifest(Cluster, CLUSTER_NAME, { spec: { placement: { redundancy: { mode } } } });
    expect(await plan([...large, cluster("Warn")])).toMatchObject({ exitCode: 2, redundancy: { state: "Broken" } });
    await apply(cluster("Warn"), ...large);
    await waitFor(
      plane.client,
      Cluster,
      { name: CLUSTER_NAME },
      (one) => findCondition(one, PROTECTED)?.status === "False",
    );
    expect(await plan(large)).toMatchObject({ exitCode: 0, redundancy: { state: "StillShort" } });
    expect(await plan([vm("c", { state: "Disabled" })])).toMatchObject({ redundancy: { state: "Holds" } });
    await apply(cluster("Enforce"));
  });

  test("says what would be stored and then wait: a wrong name, a closed Pool, no space, a disk elsewhere", async () => {
    const volume = (name: string, spec: object) => manifest(Volume, name, { spec: { size: "1Gi", ...spec } });
    await apply(vm("grows", { disks: [ROOT] }), vm("plugs"));
    const other = (await plane.client.get(VirtualMachine, at("plugs"))).status.nodeName === "n1" ? "n2" : "n1";
    await apply(volume("far", { nodeName: other }));
    const { objects, exitCode } = await plan([
      manifest(Pool, "closed", { spec: { type: "Local", namespaceSelector: { matchLabels: { team: "x" } } } }),
      volume("shut-out", { pool: "closed" }),
      volume("vast", { size: "1Ti" }),
      vm("typo", { disks: [{ name: "root", image: "debain" }] }),
      vm("grows", { disks: [{ ...ROOT, size: "1Ti" }] }),
      vm("plugs", { disks: [{ name: "data", volume: "far" }] }),
    ]);
    expect(exitCode).toBe(2);
    expect(Object.fromEntries(objects.map(({ name, obstacle }) => [name, obstacle]))).toEqual({
      "shut-out": expect.stringContaining("Pool closed is not open to namespace default"),
      vast: expect.stringContaining("Volume vast has no space"),
      typo: expect.stringContaining("would wait for Image debain"),
      grows: expect.stringContaining("Volume grows.root has no space"),
      plugs: expect.stringContaining(`Volume far is on ${other}`),
    });
  });

  test("says which Network could not have its VNI or its range, and which Firewall would guard nothing", async () => {
    const network = (name: string, cidr: string, vni?: number) =>
      manifest(Network, name, { spec: { vni, ipv4: { cidr } } });
    await apply(network("used", "10.1.0.0/24", 7), network("idle", "10.2.0.0/24"));
    for (const name of ["used", "idle"]) await waitFor(plane.client, Network, { name }, ({ status }) => !!status.ipv4);
    const { uid, generation } = (await plane.client.get(Network, { name: "used" })).metadata;
    await nodes.say("n1", { networks: [{ name: "used", uid, generation }] });
    await apply(vm("web", { interfaces: [{ network: "used" }] }));
    await waitFor(plane.client, VirtualMachine, at("web"), ({ status }) => status.phase === "Running");
    const { objects, exitCode } = await plan([
      network("heir", "10.2.0.0/24"),
      network("idle", "10.3.0.0/24"),
      network("used", "10.4.0.0/24", 7),
      network("overlap", "10.1.0.0/16"),
      network("twin", "10.5.0.0/24", 7),
      manifest(Firewall, "typo", { spec: { network: "uesd" } }),
    ]);
    expect(Object.fromEntries(objects.map(({ name, obstacle }) => [name, obstacle]))).toEqual({
      used: expect.stringContaining("on another Network: default/web"),
      overlap: expect.stringContaining("overlaps 10.1.0.0/24 of Network used"),
      twin: expect.stringContaining("VNI 7 belongs to Network used"),
      typo: expect.stringContaining("Network uesd, which is not there"),
    });
    expect(exitCode).toBe(2);
  });

  test("exits with 3 for a write that loses data", async () => {
    const result = await plan([
      manifest(OSD, "n1-sdb", { spec: { nodeName: "n1", device: "/dev/disk/by-id/wwn-0x1", wipe: true } }),
    ]);
    expect(result).toMatchObject({ exitCode: 3, effects: { "n1-sdb": "LosesData" } });
  });

  test("knows what kubectl removes after a client-side apply, and whose fields it takes", async () => {
    await plane.apply(vm("web", { cpus: 2, state: "Running" }));
    await plane.client.patch(VirtualMachine, at("web"), { spec: { state: "Stopped" } });
    await settled(plane.client);
    const next = vm("web", { state: "Running" });
    expect((await plan([next])).entry("web")).toMatchObject({
      fields: expect.arrayContaining([{ field: "spec.cpus", from: 2, to: 1 }]),
      notes: [expect.stringContaining("another writer set spec.state")],
    });
    await plane.apply(next);
    expect((await plane.client.get(VirtualMachine, at("web"))).spec).toMatchObject({ cpus: 1, state: "Running" });
  });

  test("gives an account that only reads the same answer, and says what it could not check", async () => {
    await apply(vm("web", {}, "shop"));
    const change = [vm("web", { memory: "2Gi" }), vm("new", { memory: "3Gi" }), secret("x")];
    const [full, read] = [await plan(change, plane, "shop"), await plan(change, planner, "shop")];
    const answer = ({ objects, quotas, redundancy }: typeof full) => [
      objects.slice(1).map((entry) => ({ ...entry, file: "" })),
      quotas,
      redundancy,
    ];
    expect(answer(read)).toEqual(answer(full));
    expect(read).toMatchObject({ effects: { web: "NeedsRestart", login: "Unknown" }, quotas: [{ exceeded: true }] });
    expect(read.unchecked).toEqual([
      expect.stringMatching(/^you may not read these.*: Secret\/shop\/login$/),
      expect.stringMatching(/^you may not write these.*: VirtualMachine\/shop\/new, VirtualMachine\/shop\/web$/),
    ]);
  });

  test("gives a tenant restarts and quota, and no guess about nodes or shared objects", async () => {
    await apply(vm("web", {}, "shop"));
    const image = manifest(Image, "mine", { spec: { source: { sha256: "a".repeat(64) } } });
    const result = await plan(
      [vm("web", { memory: "2Gi" }), vm("new"), vm("other", {}, "default"), image],
      tenant,
      "shop",
    );
    expect(result.effects).toEqual({ web: "NeedsRestart", new: "Created", other: "Unknown", mine: "Unknown" });
    expect(result).toMatchObject({ redundancy: undefined, quotas: [{ now: "1Gi", afterwards: "3Gi" }], exitCode: 0 });
    expect(result.verdict).toContain("as far as could be checked");
    expect(result.unchecked).toContainEqual(expect.stringContaining("placement and N+1 were not checked"));
  });
});

describe("plan --sync", () => {
  test("in the manual's CI job, posts a renamed VM as a loss that is held", async () => {
    const repository = await git.repository();
    const [db, config] = [vm("db", { disks: [ROOT] }), manifest(ConfigMap, "old")];
    await repository.commit({ "live/db.json": db, "live/old.json": config });
    const sync = new TestSync(plane.client, at("production", SYSTEM_NAMESPACE));
    await (await sync.create({ url: repository.dir, path: "live", targetNamespace: "shop" })).now();
    await settled(plane.client);

    await writeFiles(repository.dir, { "live/db.json": vm("dv", { disks: [ROOT] }), "live/old.json": null });
    const [, workflow = ""] =
      /```yaml\n(.*?)```/s.exec(await readFile(join(packageRoot, "docs/plan.md"), "utf8")) ?? [];
    const temp = await scratchDir();
    await writeFile(join(temp, "gh"), '#!/bin/sh\ncat "$5"\n', { mode: 0o755 });
    const env = {
      CONFIG: await readFile(planner.kubeconfig, "utf8"),
      NUMBER: "1",
      RUNNER_TEMP: temp,
      PATH: `${temp}:${PATH}`,
    };
    const { code, stdout } = await attempt(["bash", "-ec", parse(workflow).jobs.plan.steps[1].run], {
      cwd: repository.dir,
      env,
    });
    expect(code).toBe(3);
    expect(stdout.split("\n").filter((line) => line.startsWith("| "))).toEqual([
      "| effect | object | details |",
      expect.stringContaining(
        "**loses data (held)** | `VirtualMachine shop/db` | `deleting it destroys Volume shop/db.root`",
      ),
      "| deleted | `ConfigMap shop/old` |  |",
      expect.stringContaining("| created | `VirtualMachine shop/dv` | `lands on n"),
    ]);
    expect(stdout).toContain("Not checked: you may not act as ServiceAccount default");
  });

  test("tells drift from a change: put right, only reported, or beyond putting right", async () => {
    const repository = await git.repository();
    await repository.commit(
      asFiles([vm("db", { disks: [ROOT] }), manifest(ConfigMap, "config", { data: { a: "1" } })]),
    );
    const sync = new TestSync(plane.client, at("drifts", SYSTEM_NAMESPACE));
    await (await sync.create({ url: repository.dir, targetNamespace: "default", drift: "Report" })).now();
    await settled(plane.client);
    await plane.client.patch(VirtualMachine, at("db"), { spec: { disks: [{ ...ROOT, size: "2Gi" }] } });
    await plane.client.patch(ConfigMap, at("config"), { data: { a: "2" } });
    async function notes(expectedCode: number) {
      const { objects, exitCode } = await planAs(plane, SYSTEM_NAMESPACE, {
        sync: sync.name,
        filename: [repository.dir],
      });
      expect(exitCode).toBe(expectedCode);
      return objects.map((one) => `${one.effect}: ${one.obstacle ?? one.notes}`);
    }
    const stuck = expect.stringContaining("Unchanged: its drift cannot be put right");
    expect(await notes(0)).toEqual(["Unchanged: its drift is only reported: data.a", stuck]);
    await sync.change({ drift: "Correct", suspend: true });
    expect(await notes(2)).toEqual([expect.stringContaining("ChangedLive: this puts drift right"), stuck]);
  });

  test("is refused what the sync's own account may not do", async () => {
    const repository = await git.repository();
    await repository.commit({ "vm.json": vm("web", {}, "shop") });
    const sync = new TestSync(plane.client, at("weak", SYSTEM_NAMESPACE));
    await sync.create({ url: repository.dir, serviceAccountName: "planner" });
    const { entry } = await planAs(plane, SYSTEM_NAMESPACE, { sync: "weak", filename: [repository.dir] });
    expect(entry("web")).toMatchObject({
      effect: "Refused",
      notes: [expect.stringContaining('planner" cannot patch')],
    });
    expect((await sync.now()).status.errors).toMatchObject([{ object: "VirtualMachine/shop/web" }]);
  });
});

describe("export", () => {
  /** What is declared of every object, and the count of its changes. */
  async function declarations() {
    const lists = await Promise.all(
      syncedKinds
        .filter(({ kind }) => kind !== "Lease" && kind !== "LedgerPage")
        .map((kind) => plane.client.list(kind)),
    );
    return lists
      .flatMap(({ items }) => items)
      .filter(({ kind }) => kind !== GitSync.kind)
      .map(({ metadata: { uid, generation, labels, finalizers }, ...rest }) => ({
        ...rest,
        status: {},
        uid,
        generation,
        labels,
        finalizers,
      }));
  }

  test("writes clean manifests that change nothing when kubectl applies them or a GitSync adopts them", async () => {
    await plane.kubectlOk(["apply", "-f", join(packageRoot, "manifests/two-racks.yaml")]);
    await plane.client.patch(Node, { name: "n1" }, { metadata: { labels: { rack: "010" } } });
    await plane.apply(vm("web", { cpus: 1, disks: [ROOT, { name: "freed", size: "1Gi" }] }, "shop"), secret("hunter2"));
    await settled(plane.client);
    await plane.client.patch(VirtualMachine, at("web", "shop"), { spec: { disks: [ROOT], description: "no" } });
    await plane.client.create(ConfigMap, {
      metadata: { name: "odd" },
      data: { on: "12:30", text: "a\n b\n", "1": "" },
    });
    await settled(plane.client);

    const repository = await git.repository();
    await plane.kubectlOk(["skerry", "export", "--dir", repository.dir]);
    const read = (file: string) => readFile(join(repository.dir, file), "utf8");
    const objectsIn = async (file: string) => parseAllDocuments(await read(file)).map((one) => one.toJS());
    expect(await readdir(join(repository.dir, "namespaces/default"))).not.toContain("secrets.yaml");
    expect(await readdir(join(repository.dir, "cluster"))).not.toContain("zones.yaml");
    expect(await objectsIn("namespaces/shop/virtualmachines.yaml")).toEqual([
      vm("web", { description: "no", disks: [ROOT] }, "shop"),
    ]);
    expect(await objectsIn("namespaces/shop/volumes.yaml")).toEqual([
      manifest(Volume, "web.freed", { spec: { size: "1Gi", nodeName: expect.any(String) } }, { namespace: "shop" }),
    ]);
    expect((await objectsIn("cluster/clusterroles.yaml")).map(({ metadata }) => metadata.name)).toEqual(["planner"]);

    const before = await declarations();
    const planned = await planAs(plane, "default", { filename: [repository.dir], failOn: ["change", "unchecked"] });
    expect(planned).toMatchObject({ exitCode: 0, verdict: "Nothing would change." });
    await plane.kubectlOk(["apply", "--server-side", "-R", "-f", repository.dir]);
    expect(await declarations()).toEqual(before);

    await repository.commit();
    const sync = new TestSync(plane.client, at("adopter", SYSTEM_NAMESPACE));
    await sync.create({ url: repository.dir, suspend: true });
    const adoption = await planAs(plane, SYSTEM_NAMESPACE, { sync: sync.name, filename: [repository.dir] });
    expect(new Set(adoption.objects.map(({ effect, notes }) => `${effect}: ${notes}`))).toEqual(
      new Set(["Unchanged: the sync adopts it"]),
    );
    await sync.change({ suspend: false });
    const { status } = await sync.now();
    expect(status).toMatchObject({ revision: status.attemptedRevision, counts: { objects: planned.objects.length } });
    expect(await declarations()).toEqual(before);

    const [again, ofTenant] = await Promise.all([
      plane.kubectl(["skerry", "export", "--dir", repository.dir]),
      tenant.kubectl(["skerry", "export"]),
    ]);
    expect(again).toMatchObject({ code: 1, stderr: expect.stringContaining("is not empty") });
    expect(ofTenant.stdout).toContain(await read("namespaces/shop/virtualmachines.yaml"));
    expect(ofTenant.stdout).not.toContain("kind: Pool");
    expect(ofTenant.stderr).toContain("warning: you may not list roles, rolebindings");
  });
});
