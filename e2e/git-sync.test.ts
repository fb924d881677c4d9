// GitSyncs on a control plane without agents. Each test has a namespace, an account and a repository of its own.
import { createHmac } from "node:crypto";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { actingFor } from "../controllers/git-sync/account.ts";
import { CLUSTER_NAME, Cluster, primaryLease } from "../resources/cluster.ts";
import { ConfigMap } from "../resources/core/config-map.ts";
import { LEASE_HEADER, NOT_LEADER } from "../resources/core/lease.ts";
import { Namespace, SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { ClusterRole, ClusterRoleBinding, Role, RoleBinding } from "../resources/core/rbac.ts";
import { ResourceQuota } from "../resources/core/resource-quota.ts";
import { Secret } from "../resources/core/secret.ts";
import { ServiceAccount } from "../resources/core/service-account.ts";
import { findCondition, isReady, verdictOf } from "../resources/definition/conditions.ts";
import type { Kind } from "../resources/definition/kind.ts";
import { isDeleting } from "../resources/definition/metadata.ts";
import { CONFIRM, DRIFTED, GitSync, SYNC_REQUEST } from "../resources/git-sync.ts";
import { Migration } from "../resources/migration.ts";
import { OSD } from "../resources/osd.ts";
import { Pool } from "../resources/pool.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { Volume } from "../resources/volume.ts";
import { Client } from "../runtime/client.ts";
import { systemClock as clock } from "../runtime/clock.ts";
import { syncOf } from "../runtime/git-sync/marks.ts";
import { controllers } from "../runtime/identities.ts";
import { waitFor } from "../runtime/wait.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { type Files, type GitServers, startGitServers } from "./support/git-servers.ts";
import { type SyncSpec, TestSync } from "./support/git-syncs.ts";
import { StandIns } from "./support/stand-ins.ts";
import { anonymous, ask, certified } from "./support/tenants.ts";

let plane: ControlPlane;
let client: Client;
let git: GitServers;

const roleRef = (name: string) => ({ kind: "ClusterRole" as const, name });

beforeAll(async () => {
  [plane, git] = await Promise.all([startControlPlane(), startGitServers()]);
  client = plane.client;
  await client.create(ClusterRoleBinding, {
    metadata: { name: "syncs" },
    roleRef: roleRef("cluster-admin"),
    subjects: [{ kind: "ServiceAccount", namespace: SYSTEM_NAMESPACE, name: "default" }],
  });
});
afterEach(async () => {
  git.intercept = undefined;
  for (const { metadata } of (await client.list(GitSync)).items) await client.delete(GitSync, metadata);
});
afterAll(async () => {
  await Promise.all([plane?.stop(), git?.stop()]);
});

const manifest = ({ apiVersion, kind }: Kind, name: string, fields = {}, namespace?: string) => ({
  apiVersion,
  kind,
  metadata: { name, namespace },
  ...fields,
});
const config = (name: string, data: object = { a: "1" }, namespace?: string) =>
  manifest(ConfigMap, name, { data }, namespace);
const vm = (name: string, spec = {}) =>
  manifest(VirtualMachine, name, { spec: { memory: "64Mi", interfaces: [], ...spec } });
const volume = (name: string, namespace?: string) => manifest(Volume, name, { spec: { size: "8Mi" } }, namespace);
const INLINE = { state: "Disabled", disks: [{ name: "root", size: "8Mi" }] };

/** Two nodes for the running test, on which guests start and move at once. */
async function addNodes(): Promise<void> {
  const nodes = new StandIns(client);
  onTestFinished(() => nodes.clear().finally(() => nodes.stop()));
  await nodes.add({ n1: {}, n2: {} });
}

let made = 0;

/** A namespace, and a repository with a first commit. `sync` is an administrator's, and `tenantSync` the namespace's. */
async function scene(files: Files) {
  const namespace = `team-${++made}`;
  const repository = await git.repository();
  await client.create(Namespace, { metadata: { name: namespace } });
  const at = (name: string) => ({ namespace, name });
  return {
    namespace,
    repository,
    at,
    first: await repository.commit(files),
    commit: repository.commit,
    names: async (kind: Kind) =>
      (await client.list(kind, { namespace })).items
        .filter((one) => !isDeleting(one))
        .map(({ metadata }) => metadata.name),
    data: async (name: string) => (await client.find(ConfigMap, at(name)))?.data,
    sync: (spec: SyncSpec = {}, name = namespace) =>
      new TestSync(client, { namespace: SYSTEM_NAMESPACE, name }).create({
        url: repository.dir,
        targetNamespace: namespace,
        ...spec,
      }),
    async tenantSync(spec: SyncSpec = {}, role = "edit") {
      await client.create(ServiceAccount, { metadata: at("deployer") });
      const subjects = [{ kind: "ServiceAccount" as const, name: "deployer" }];
      await client.create(RoleBinding, { metadata: at("deployer"), roleRef: roleRef(role), subjects });
      await client.create(Secret, {
        metadata: at("git"),
        stringData: { token: git.https.token, "ca.crt": git.https.ca },
      });
      return new TestSync(client, at("own")).create({
        url: repository.httpsUrl,
        secretName: "git",
        serviceAccountName: "deployer",
        ...spec,
      });
    },
  };
}

const skerrySync = ({ namespace = "", name }: TestSync, ...args: string[]) =>
  plane.kubectl(["skerry", "sync", name, "-n", namespace, ...args]);
const heldIn = ({ status }: GitSync) => status.held?.map(({ action, object }) => `${action} ${object}`).sort();

describe("applying", () => {
  test("a commit is applied in the order of its dependencies, and the next prunes only what the sync made", async () => {
    const inNew = (kind: Kind, fields: object) => manifest(kind, "reader", fields, "fresh");
    const {
      sync: create,
      first,
      commit,
      names,
      at,
      data,
    } = await scene({
      "a.yaml": inNew(RoleBinding, { roleRef: { kind: "Role", name: "reader" } }),
      "b.yaml": inNew(Role, {}),
      "c.yaml": manifest(Namespace, "fresh"),
      "kept.yaml": config("kept", { a: "1", b: "2" }),
      "gone.yaml": config("gone"),
    });
    const sync = await create();
    const { status } = await sync.until(isReady);
    expect(status).toMatchObject({ revision: first, attemptedRevision: first, counts: { objects: 5, ready: 5 } });
    expect(status.objects).toContainEqual({ object: "RoleBinding/fresh/reader", health: "Ready" });

    const { annotations } = (await client.get(ConfigMap, at("gone"))).metadata;
    await client.create(ConfigMap, { metadata: { ...at("copy"), annotations } });
    await client.create(ConfigMap, { metadata: at("by-hand") });
    const second = await commit({
      "a.yaml": null,
      "b.yaml": null,
      "c.yaml": null,
      "gone.yaml": null,
      "kept.yaml": config("kept", { a: "3" }),
    });
    expect(await skerrySync(sync, "--healthy")).toMatchObject({ code: 0, stdout: expect.stringContaining(second) });
    expect(await names(ConfigMap)).toEqual(["by-hand", "copy", "kept"]);
    expect(await data("kept")).toEqual({ a: "3" });
    await expect.poll(() => client.find(Namespace, { name: "fresh" })).toBeUndefined();
  });

  test("one bad object keeps all of a commit from being applied, and is named with its file and line", async () => {
    const {
      sync: create,
      first,
      commit,
      names,
      data,
      namespace,
    } = await scene({ "a.yaml": config("a"), "b.yaml": config("b") });
    const sync = await create();
    await sync.until(isReady);
    const typo = "apiVersion: skerry.dev/v1\nkind: VirtualMachine\nmetadata: {name: web}\nspec:\n  memory: 512m\n";
    const second = await commit({ "a.yaml": config("a", { a: "2" }), "b.yaml": null, "vms/web.yaml": typo });

    const { code, stderr } = await skerrySync(sync);
    expect(code).toBe(1);
    expect(stderr).toContain(`vms/web.yaml:5: VirtualMachine/${namespace}/web: spec.memory`);
    expect((await sync.get()).status).toMatchObject({
      revision: first,
      attemptedRevision: second,
      errors: [{ file: "vms/web.yaml", line: 5 }],
    });
    expect([await names(ConfigMap), await data("a")]).toEqual([["a", "b"], { a: "1" }]);
  });

  test("so does the last of many, whether it breaks a rule or the account may write only the others", async () => {
    const allowed = Array.from({ length: 30 }, (_, n) => `c${n}`);
    const many = allowed.map((name) => JSON.stringify(config(name))).join("\n---\n");
    const { sync, tenantSync, commit, names, at } = await scene({ "a.yaml": many, "z.yaml": config("z", { a: 1 }) });
    const administrators = await sync();
    expect((await administrators.now()).status.errors).toMatchObject([{ file: "z.yaml", line: 8 }]);
    await administrators.change({ path: "absent" });
    await administrators.now();

    const rules = [{ apiGroups: [""], resources: ["configmaps"], resourceNames: allowed, verbs: ["*"] }];
    await client.create(ClusterRole, { metadata: at("named"), rules });
    await commit({ "z.yaml": config("z") });
    expect((await (await tenantSync({}, "named")).now()).status.errors).toMatchObject([{ file: "z.yaml", line: 1 }]);
    expect(await names(ConfigMap)).toEqual([]);
  });

  test("a quota is checked for the commit as a whole, and may be raised in it", async () => {
    const quota = (count: number) => manifest(ResourceQuota, "few", { spec: { hard: { configmaps: `${count}` } } });
    const { sync: create, commit, names } = await scene({ "quota.yaml": quota(2), "a.yaml": config("a") });
    const sync = await create();
    await sync.until(isReady);
    await commit({ "b.yaml": config("b"), "c.yaml": config("c") });
    expect(await sync.now()).toMatchObject({
      reason: "Invalid",
      message: expect.stringMatching(/c\.yaml.*limits configmaps to 2.*to 3/),
    });
    expect(await names(ConfigMap)).toEqual(["a"]);

    await commit({ "c.yaml": null });
    await sync.now();
    await commit({ "c.yaml": config("c"), "quota.yaml": quota(3) });
    expect((await sync.now()).reason).toBe("Synced");
    expect(await names(ConfigMap)).toEqual(["a", "b", "c"]);
  });

  test("an object that was made by hand is taken over, loses what the repository drops, and is not pruned", async () => {
    const {
      sync: create,
      commit,
      at,
      data,
      namespace,
    } = await scene({ "a.yaml": config("a", { a: "1", b: "2" }), "b.yaml": config("b") });
    const { uid } = (await client.create(ConfigMap, { metadata: at("a"), data: { a: "0", b: "2", own: "3" } }))
      .metadata;
    const sync = await create();
    await sync.until(isReady);
    await commit({ "a.yaml": config("a", { a: "1" }) });
    await sync.now();
    expect(await data("a")).toEqual({ a: "1", own: "3" });

    await commit({ "a.yaml": null });
    expect(heldIn(await sync.now())).toEqual([`Delete ConfigMap/${namespace}/a`]);
    expect((await client.get(ConfigMap, at("a"))).metadata.uid).toBe(uid);
  });

  test("it follows a branch by its interval, and not while it is suspended", async () => {
    const { sync: create, commit, data, first } = await scene({ "a.yaml": config("a") });
    const sync = await create({ interval: "1s", suspend: true });
    expect(verdictOf(await sync.until(isReady)).reason).toBe("Suspended");
    expect(await skerrySync(sync)).toMatchObject({ code: 1, stderr: expect.stringContaining("suspended") });
    expect(await data("a")).toBeUndefined();

    await sync.change({ suspend: false });
    await sync.until(({ status }) => status.revision === first);
    await commit({ "a.yaml": config("a", { a: "2" }) });
    await expect.poll(() => data("a")).toEqual({ a: "2" });
  });

  test("a chart gets its release and its values from the spec", async () => {
    const { sync: create, data } = await scene({
      "chart/Chart.yaml": { apiVersion: "v2", name: "chart", version: "1.0.0" },
      "chart/templates/a.yaml": config("{{ .Release.Name }}", { a: "{{ .Values.a }}", b: "{{ .Values.b }}" }),
      "production.yaml": { a: "file", b: "file" },
    });
    const helm = { releaseName: "shop", valuesFiles: ["production.yaml"], values: { b: "spec" } };
    expect((await (await create({ path: "chart", helm })).now()).message).toMatch(/is applied$/);
    expect(await data("shop")).toEqual({ a: "file", b: "spec" });
  });

  test("with spec.verify only a signed commit is applied", async () => {
    const { tenantSync, commit, at, data } = await scene({ "a.yaml": config("a") });
    const key = await git.newSshKey();
    await client.create(Secret, { metadata: at("signers"), stringData: { "ops.pub": key.publicKey } });
    const sync = await tenantSync({ verify: { secretName: "signers" } });
    expect([(await sync.now()).reason, await data("a")]).toEqual(["NotSigned", undefined]);
    const signed = await commit({}, { signWith: key.file });
    expect((await sync.now()).status.revision).toBe(signed);
  });

  test("a server that never answers holds up no other sync, and a corrected spec ends the wait", async () => {
    const [slow, quick] = [await scene({ "a.yaml": config("a") }), await scene({ "a.yaml": config("a") })];
    const asked = new Promise<void>((resolve) => {
      git.intercept = ({ url = "" }, _response, serve) => (url.startsWith("/silent") ? resolve() : serve());
    });
    const url = new URL("/silent", slow.repository.httpsUrl).href;
    const stuck = await slow.tenantSync({ url });
    const { spec } = await stuck.get();
    for (let n = 0; n < 20; n++) await new TestSync(client, slow.at(`stuck-${n}`)).create(spec);
    await asked;

    await (await quick.sync()).until(isReady);
    expect((await stuck.get()).status.attemptedRevision).toBeUndefined();
    await stuck.change({ url: slow.repository.httpsUrl });
    expect(verdictOf(await stuck.until(isReady)).reason).toBe("Synced");
  });
});

describe("drift", () => {
  test("is put right, and a field that the repository does not name is none", async () => {
    const { sync, at, data } = await scene({ "a.yaml": config("a"), "b.yaml": config("b") });
    await (await sync()).until(isReady);
    await client.patch(ConfigMap, at("a"), { data: { a: "changed", extra: "1" } });
    await client.delete(ConfigMap, at("b"));
    await expect.poll(async () => [await data("a"), await data("b")]).toEqual([{ a: "1", extra: "1" }, { a: "1" }]);
  });

  test("under Report it stays, also across commits, until the object's own manifest changes", async () => {
    const { sync: create, commit, at, data } = await scene({ "a.yaml": config("a"), "b.yaml": config("b") });
    const sync = await create({ drift: "Report" });
    await sync.until(isReady);
    await client.patch(ConfigMap, at("a"), { data: { a: "changed" } });
    await client.delete(ConfigMap, at("b"));
    const drifted = await sync.until(({ status }) => status.counts?.drifted === 2);
    expect(drifted.status.objects?.map(({ drift }) => drift)).toEqual(["data.a", "it was deleted"]);
    expect(findCondition(drifted, DRIFTED)?.status).toBe("True");

    await commit({ "c.yaml": config("c") });
    await sync.now();
    expect([await data("a"), await data("b"), await data("c")]).toEqual([{ a: "changed" }, undefined, { a: "1" }]);
    await commit({ "a.yaml": config("a", { a: "2" }) });
    expect((await sync.now()).status.counts?.drifted).toBe(1);
    expect(await data("a")).toEqual({ a: "2" });
  });

  test("a VM that has moved to another node has not drifted", async () => {
    await addNodes();
    const { sync: create, at } = await scene({ "web.yaml": vm("web") });
    const sync = await create({ drift: "Report" });
    await sync.until(isReady);
    const before = await client.get(VirtualMachine, at("web"));
    await client.create(Migration, { metadata: at("move"), spec: { virtualMachine: "web", permanent: true } });
    const moved = ({ status }: VirtualMachine) =>
      status.phase === "Running" && status.nodeName !== before.status.nodeName;
    const after = await waitFor(client, VirtualMachine, at("web"), moved);
    expect((await sync.now()).status.counts?.drifted).toBe(0);
    expect(after.metadata.generation).toBe(before.metadata.generation);
  });
});

describe("data", () => {
  test("whatever would destroy some is held until that very list is confirmed", async () => {
    const files = {
      "data.yaml": volume("data"),
      "db.yaml": vm("db", INLINE),
      "pool.yaml": manifest(Pool, "spare", { spec: { type: "Local" } }),
      "home.yaml": manifest(Namespace, "home"),
    };
    const removal = Object.fromEntries(Object.keys(files).map((name) => [name, null]));
    const {
      sync: create,
      commit,
      names,
      namespace,
    } = await scene({ ...files, "a.yaml": config("a"), "b.yaml": config("b") });
    const sync = await create();
    await sync.now();
    await client.create(Volume, { metadata: { namespace: "home", name: "by-hand" }, spec: { size: "8Mi" } });
    await waitFor(
      client,
      Volume,
      { namespace: "home", name: "by-hand" },
      ({ status }) => status.observedGeneration > 0,
    );

    await commit({ ...removal, "b.yaml": null });
    const held = await sync.now();
    const [data, db] = [`Volume/${namespace}/data`, `VirtualMachine/${namespace}/db`];
    expect(heldIn(held)).toEqual(["Namespace/home", "Pool/spare", db, data].map((id) => `Delete ${id}`));
    expect([await names(ConfigMap), await names(Volume)]).toEqual([["a"], expect.arrayContaining(["data"])]);

    await commit(files);
    expect((await sync.now()).status.held).toBeUndefined();
    await commit(removal);
    const again = await sync.now();
    expect(heldIn(await sync.now(held.status.confirmation))).toHaveLength(4);

    const { code, stderr } = await skerrySync(sync, "--confirm", again.status.confirmation ?? "", "--only", db);
    expect([code, await names(VirtualMachine)]).toEqual([1, []]);
    const rest = await sync.get();
    expect(stderr).toContain(`delete ${data}: deleting it destroys Volume ${namespace}/data`);
    expect(stderr).toContain(`--confirm ${rest.status.confirmation}`);

    await client.patch(GitSync, sync, { metadata: { annotations: { [CONFIRM]: rest.status.confirmation } } });
    await sync.until(isReady);
    await expect.poll(() => names(Volume)).toEqual([]);
    await expect.poll(() => client.find(Namespace, { name: "home" })).toBeUndefined();
  });

  test("an edit that wipes a disk is held, and the rest of its commit goes ahead", async () => {
    const osd = manifest(OSD, "spare", { spec: { nodeName: "absent", device: "/dev/disk/by-id/none", wipe: true } });
    const { sync: create, names, first } = await scene({ "osd.yaml": osd, "a.yaml": config("a") });
    const sync = await create();
    const held = await sync.now();
    expect([heldIn(held), held.status.revision, await names(ConfigMap)]).toEqual([
      ["Apply OSD/spare"],
      undefined,
      ["a"],
    ]);
    expect(await client.find(OSD, { name: "spare" })).toBeUndefined();
    expect((await sync.now(held.status.confirmation)).status.revision).toBe(first);
    expect((await client.get(OSD, { name: "spare" })).spec.wipe).toBe(true);
  });

  test("F42: a failed fetch, a missing path, a typo and an empty folder prune nothing", async () => {
    const { tenantSync, commit, names, first } = await scene({
      "app/a.yaml": config("a"),
      "app/b.yaml": config("b"),
      README: "",
    });
    const sync = await tenantSync({ path: "app" });
    await sync.until(isReady);
    async function expectNoLoss(reason: string, message: RegExp) {
      const answer = await sync.now();
      expect(answer).toMatchObject({ reason, message: expect.stringMatching(message), status: { revision: first } });
      expect(await names(ConfigMap)).toEqual(["a", "b"]);
      return answer;
    }

    git.intercept = (_request, response) => response.writeHead(503).end();
    await expectNoLoss("FetchFailed", /503/);
    git.intercept = undefined;
    await commit({ "app/b.yaml": "apiversion: v1\nkind: ConfigMap\nmetadata: {name: b}\n" });
    await expectNoLoss("Invalid", /app\/b\.yaml:1.*apiVersion/);
    await commit({ app: null });
    await expectNoLoss("Invalid", /app/);
    await commit({ "app/README": "" });
    const { status } = await expectNoLoss("Held", /ConfigMap/);
    await sync.now(status.confirmation);
    expect(await names(ConfigMap)).toEqual([]);
  });

  test("F43: objects keep their uids when their file moves to another sync, and when a sync is renamed or deleted", async () => {
    await addNodes();
    const {
      sync: create,
      commit,
      at,
      namespace,
    } = await scene({ "one/web.yaml": vm("web"), "one/a.yaml": config("a"), "two/b.yaml": config("b") });
    const [one, two] = [await create({ path: "one" }, "one"), await create({ path: "two" }, "two")];
    await Promise.all([one.until(isReady), two.until(isReady)]);
    const before = await client.get(VirtualMachine, at("web"));
    async function expectKeptBy({ name }: TestSync) {
      await expect
        .poll(async () => syncOf(await client.get(VirtualMachine, at("web"))))
        .toBe(`${SYSTEM_NAMESPACE}/${name}`);
      const { metadata, status } = await client.get(VirtualMachine, at("web"));
      expect([metadata.uid, metadata.deletionTimestamp, status.instance]).toEqual([
        before.metadata.uid,
        undefined,
        before.status.instance,
      ]);
    }

    // The sync that loses it looks first, and the file has a typo in its new place.
    await commit({ "one/web.yaml": null, "two/web.yaml": "kind: [" });
    expect(heldIn(await one.now())).toEqual([`Delete VirtualMachine/${namespace}/web`]);
    await commit({ "two/web.yaml": vm("web") });
    expect((await one.now()).status.held?.[0]?.reason).toContain("two declares it");
    await two.now();
    await expectKeptBy(two);
    await one.until(isReady);

    // The sync that gains it looks first.
    await commit({ "two/web.yaml": null, "one/web.yaml": vm("web", { description: "back" }) });
    const { revision } = (await one.now()).status;
    await two.until((now) => now.status.revision === revision);
    await expectKeptBy(one);

    const renamed = await create({ path: "one" }, "renamed");
    await renamed.until(isReady);
    await client.delete(GitSync, one);
    await renamed.now();
    await expectKeptBy(renamed);
    await client.delete(GitSync, renamed);
    await two.now();
    await expectKeptBy(renamed);
  });

  test("F43: so does an object that moves to a sync which the same commit makes", async () => {
    const { sync: create, commit, at, namespace, repository } = await scene({ "top/a.yaml": config("a") });
    const top = await create({ path: "top" });
    await top.until(isReady);
    const { uid } = (await client.get(ConfigMap, at("a"))).metadata;
    const spec = { url: repository.dir, path: "below", targetNamespace: namespace, suspend: true };
    await commit({
      "top/a.yaml": null,
      "top/below.yaml": manifest(GitSync, "below", { spec }, SYSTEM_NAMESPACE),
      "below/a.yaml": config("a"),
    });
    expect((await top.now()).status.held?.[0]?.reason).toContain("below declares it");
    expect((await client.get(ConfigMap, at("a"))).metadata.uid).toBe(uid);
  });

  test("two repositories cannot fight over an object, and can hand one over", async () => {
    const [old, heir] = [
      await scene({ "a.yaml": config("a"), "b.yaml": config("b") }),
      await scene({ "a.yaml": config("a", { a: "2" }) }),
    ];
    const giver = await old.sync();
    await giver.until(isReady);
    const { uid } = (await client.get(ConfigMap, old.at("a"))).metadata;
    const taker = await heir.sync({ targetNamespace: old.namespace });
    expect((await taker.now()).message).toContain(`GitSync ${SYSTEM_NAMESPACE}/${giver.name} has it`);
    expect(await old.data("a")).toEqual({ a: "1" });

    await old.commit({ "a.yaml": null });
    await giver.now();
    await taker.now();
    expect(await client.get(ConfigMap, old.at("a"))).toMatchObject({ metadata: { uid }, data: { a: "2" } });
  });
});

test("F44: a VM that is declared Stopped is healthy, and a newer commit supersedes one that waits", async () => {
  await addNodes();
  const {
    sync: create,
    commit,
    namespace,
  } = await scene({ "off.yaml": vm("off", { state: "Stopped" }), "huge.yaml": vm("huge", { memory: "1Ti" }) });
  const sync = await create();
  const waits = await sync.until(
    (now) => now.status.counts?.ready === 1 && verdictOf(now).message.includes("no node fits"),
  );
  expect(waits.status.objects).toContainEqual({ object: `VirtualMachine/${namespace}/off`, health: "Ready" });
  const second = await commit({ "huge.yaml": vm("huge") });
  await sync.now();
  expect((await sync.until(isReady)).status.revision).toBe(second);
});

describe("rights", () => {
  test("a sync has those of its account, and none once that is deleted", async () => {
    const { tenantSync, commit, names, at } = await scene({
      "a.yaml": config("a"),
      "b.yaml": config("b", {}, "default"),
    });
    const sync = await tenantSync();
    expect((await sync.now()).status.errors).toEqual([
      expect.objectContaining({
        file: "b.yaml",
        message: expect.stringMatching(/serviceaccount:team-\d+:deployer" cannot patch/),
      }),
    ]);
    expect(await names(ConfigMap)).toEqual([]);

    await commit({ "b.yaml": null });
    expect((await sync.now()).reason).toBe("Synced");
    await client.delete(ServiceAccount, at("deployer"));
    await sync.until((now) => verdictOf(now).reason === "NoAccount");
  });

  test("naming an account or a Secret takes the right to use it", async () => {
    const { tenantSync, at, namespace, repository } = await scene({ "a.yaml": config("a") });
    const own = await tenantSync({ suspend: true }, "admin");
    const rules = [
      { apiGroups: ["", "skerry.dev"], resources: ["gitsyncs", "serviceaccounts/token"], verbs: ["create"] },
    ];
    await client.create(Role, { metadata: at("blind"), rules });
    async function userWith(role: string, kind: "Role" | "ClusterRole" = "ClusterRole") {
      await client.create(RoleBinding, {
        metadata: at(role),
        roleRef: { kind, name: role },
        subjects: [{ kind: "User", name: role }],
      });
      const user = new Client({ ...plane.connection, headers: { "impersonate-user": role } });
      onTestFinished(() => user.close());
      return user;
    }
    const [editor, admin, blind] = [await userWith("edit"), await userWith("admin"), await userWith("blind", "Role")];
    await client.create(ClusterRoleBinding, {
      metadata: { name: namespace },
      roleRef: roleRef("view"),
      subjects: [{ kind: "ServiceAccount", namespace, name: "mighty" }],
    });
    const create = (by: Client, spec: SyncSpec) =>
      new TestSync(by, at("new")).create({ url: repository.httpsUrl, suspend: true, ...spec });

    await expect(create(editor, {})).rejects.toThrow("takes the right to create serviceaccounts/token");
    await expect(create(admin, { serviceAccountName: "mighty" })).rejects.toThrow("mighty has rights that");
    await expect(create(blind, { secretName: "git" })).rejects.toThrow("naming Secret git");
    await expect(create(admin, { url: repository.dir })).rejects.toThrow(`may be a path only in ${SYSTEM_NAMESPACE}`);
    await expect(editor.patch(GitSync, own, { spec: { ref: "mine" } })).rejects.toThrow("deployer has rights that");
    await expect(editor.patch(GitSync, own, { metadata: { annotations: { [CONFIRM]: "x" } } })).rejects.toThrow(
      "has rights that",
    );
    await editor.patch(GitSync, own, { metadata: { annotations: { [SYNC_REQUEST]: "x" } }, spec: { suspend: false } });
    await create(admin, { serviceAccountName: "deployer", secretName: "git" });
  });

  test("a tenant's sync cannot keep an administrator's from taking a right away", async () => {
    const binding = manifest(RoleBinding, "extra", { roleRef: roleRef("view") });
    const { sync, tenantSync, commit, names } = await scene({
      "admin/extra.yaml": binding,
      "admin/a.yaml": config("a"),
      "team/extra.yaml": binding,
    });
    const administrators = await sync({ path: "admin" });
    await administrators.until(isReady);
    expect((await (await tenantSync({ path: "team" })).now()).reason).toBe("Invalid");
    await commit({ "admin/extra.yaml": null });
    await administrators.now();
    expect(await names(RoleBinding)).toEqual(["deployer"]);
  });

  test("the Cluster's list of hosts binds tenants, also those whose syncs are there already", async () => {
    const { tenantSync, repository, at } = await scene({ "a.yaml": config("a") });
    const allow = (allowedHosts: string[] | null) =>
      client.patch(Cluster, { name: CLUSTER_NAME }, { spec: { gitSync: { allowedHosts } } });
    onTestFinished(async () => void (await allow(null)));
    const sync = await tenantSync();
    await sync.until(isReady);
    await allow([]);
    await sync.until((now) => verdictOf(now).reason === "UrlRefused");
    await expect(new TestSync(client, at("new")).create({ url: repository.httpsUrl })).rejects.toThrow("allowedHosts");
    await allow([new URL(repository.httpsUrl).host]);
    await sync.until(isReady);
  });

  test("a deposed leader can apply nothing as an account", async () => {
    const { sync, at } = await scene({});
    const fence = `${primaryLease.namespace}/${primaryLease.name}/deposed`;
    const deposed = new Client({ ...(await certified(plane, controllers)), headers: { [LEASE_HEADER]: fence } });
    onTestFinished(() => deposed.close());
    const context = { mirror: { client: deposed }, clock, signal: new AbortController().signal };
    const account = actingFor(await (await sync({ suspend: true })).get(), context);
    await expect(account.create(ConfigMap, { metadata: at("late") })).rejects.toMatchObject({ reason: NOT_LEADER });
  });
});

test("a webhook from GitHub, Gitea or GitLab starts a sync, and only with its secret", async () => {
  const { tenantSync, commit, at, namespace, data } = await scene({ "a.yaml": config("a") });
  await client.create(Secret, { metadata: at("hook"), stringData: { token: "sesame" } });
  const sync = await tenantSync({ webhook: { secretName: "hook" } });
  await sync.until(isReady);
  const body = '{"ref":"refs/heads/main"}';
  const signed = (secret: string) => createHmac("sha256", secret).update(body).digest("hex");
  const proofs = (secret: string): Record<string, string>[] => [
    { "x-hub-signature-256": `sha256=${signed(secret)}` },
    { "x-gitea-signature": signed(secret) },
    { "x-gitlab-token": secret },
  ];
  const post = (headers: Record<string, string>, name = sync.name) =>
    ask(anonymous(plane.connection), "POST", `/hooks/gitsyncs/${namespace}/${name}`, body, headers);

  const refusals = await Promise.all([
    ...[...proofs("wrong"), ...proofs(""), {}].map((one) => post(one)),
    post({ "x-gitlab-token": "sesame" }, "other"),
  ]);
  expect([...new Set(refusals.map(({ code, body }) => `${code} ${body}`))]).toEqual([expect.stringMatching(/^401 /)]);
  expect((await sync.get()).metadata.annotations).toBeUndefined();

  await commit({ "a.yaml": config("a", { a: "2" }) });
  expect((await Promise.all(proofs("sesame").map((one) => post(one)))).map(({ code }) => code)).toEqual([
    202, 202, 202,
  ]);
  await expect.poll(() => data("a")).toEqual({ a: "2" });
});

test("a controller that is killed in the middle of a sync finishes it, and knows what it had made", async () => {
  const many = Array.from({ length: 150 }, (_, n) => JSON.stringify(config(`c${n}`))).join("\n---\n");
  const { tenantSync, commit, names, namespace, first } = await scene({
    "many.yaml": many,
    "last.yaml": vm("last", { state: "Disabled" }),
  });
  const sync = await tenantSync();
  const waiting: (() => void)[] = [];
  for await (const { type } of client.watch(ConfigMap, { namespace })) if (type === "ADDED") break;
  git.intercept = (_request, _response, serve) => waiting.push(serve);
  await plane.kill("apiserver");

  // The new leader is fetching, so this is what the old one left.
  await expect.poll(() => waiting.length).toBeGreaterThan(0);
  expect((await sync.get()).status.inventory).toHaveLength(151 * 16);
  git.intercept = undefined;
  for (const serve of waiting) serve();
  expect((await sync.until(isReady)).status.revision).toBe(first);
  expect([(await names(ConfigMap)).length, await names(VirtualMachine)]).toEqual([150, ["last"]]);

  await commit({ "many.yaml": null });
  await sync.now();
  expect(await names(ConfigMap)).toEqual([]);
});
