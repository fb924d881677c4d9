// `kubectl skerry fence`, and who may write what of a fence, on a control plane without agents.
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { ClusterRoleBinding, RANKS } from "../resources/core/rbac.ts";
import { Fence } from "../resources/fence.ts";
import { FENCED } from "../resources/fencing.ts";
import { GitSync } from "../resources/git-sync.ts";
import { Node } from "../resources/node.ts";
import { Client, pathOf } from "../runtime/client.ts";
import { accountOf, agentOf, controllers } from "../runtime/identities.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { FenceScene, SPARE } from "./support/fence-scene.ts";
import { startGitServers } from "./support/git-servers.ts";
import { TestSync } from "./support/git-syncs.ts";
import { ask, certified, grant } from "./support/tenants.ts";

let plane: ControlPlane;
let client: Client;
let scene: FenceScene;

beforeAll(async () => {
  plane = await startControlPlane();
  client = plane.client;
  scene = await FenceScene.start(client);
  // So that each Fence here is the command's.
  await scene.configure({ maintenance: true });
});
afterAll(async () => {
  await scene?.stop();
  await plane?.stop();
});

describe.concurrent("kubectl skerry fence", () => {
  const fence = (...args: string[]) => plane.kubectl(["skerry", "fence", ...args]);

  test("switches off a node that is well, and tells each step once and what became of each VM", async () => {
    const { name, bmc } = await scene.addServer("well");
    await scene.addVm("roaming", name);
    await scene.addVm("rooted", name, { disks: [{ name: "root", size: "8Mi" }] });
    const { code, stdout, stderr } = await fence(`node/${name}`);
    expect(code, stderr).toBe(0);
    const { metadata, spec, status } = await scene.fenceOf(name, () => true);
    expect([spec, bmc.power]).toEqual([{ nodeName: name, cause: "Operator" }, "Off"]);
    expect(stderr).toBe(status.timeline.map(({ time, message }) => `${time} ${message}\n`).join(""));
    expect(stdout.trim().split("\n").sort()).toEqual([
      `default/roaming: restarted on ${SPARE}`,
      expect.stringMatching(/^default\/rooted: waiting: .*Volume rooted.root is on that node's own disks/),
      `fence.skerry.dev/${metadata.name} created`,
      `node/${name} fenced`,
    ]);
    expect((await fence(name)).stdout).toContain(`${metadata.name} is already open`);
  });

  test("fails with the way out where there is no proof, and then takes the caller's word in the same Fence", async () => {
    const server = await scene.addServer("dark");
    await scene.addVm("stranded", server.name);
    server.bmc.silent = true;
    server.hang();
    await scene.condition(Node, server.name, FENCED, "Maintenance");
    const failed = await fence(server.name);
    expect(failed.code).toBe(1);
    expect(failed.stderr).toMatch(/error: dark is not fenced: .*kubectl skerry fence dark --confirm-off/);

    const oncall = await grant(plane, "oncall", "--cluster-wide", "--role", "cluster-admin");
    oncall.client.close();
    const confirmed = await oncall.kubectlOk(["skerry", "fence", server.name, "--confirm-off"]);
    expect(confirmed).toContain(`default/stranded: restarted on ${SPARE}`);
    const { user } = accountOf(SYSTEM_NAMESPACE, "oncall");
    expect(await scene.fencesOf(server.name)).toMatchObject([{ spec: { cause: "Operator", confirmedOffBy: user } }]);
    expect(await fence(server.name, "--confirm-off")).toMatchObject({
      code: 0,
      stdout: expect.stringContaining(`was already confirmed by ${user}`),
    });
  });

  test("fails when the node that was confirmed off can be heard", async () => {
    const { name, bmc } = await scene.addServer("loud");
    const { code, stderr } = await fence(name, "--confirm-off");
    expect(stderr).toMatch(/error: loud is not fenced: it was called off: .*can be heard/);
    expect([code, bmc.commands]).toEqual([1, []]);
  });

  test("stops waiting at the timeout, or does not wait, and the fence goes on", async () => {
    const { name, bmc } = await scene.addServer("slow");
    bmc.readingsUntilOff = Infinity;
    expect(await fence(name, "--no-wait")).toMatchObject({ code: 0, stdout: expect.stringContaining("created") });
    const { code, stderr } = await fence(name, "--timeout", "1s");
    expect([code, stderr]).toEqual([1, expect.stringContaining("A fence goes on without this command")]);
    bmc.readingsUntilOff = 0;
    await scene.fenceOf(name, ({ status }) => status.phase === "Recovered");
  });

  test("makes no Fence for a node that does not exist", async () => {
    expect(await fence("typo")).toMatchObject({ code: 1, stderr: expect.stringContaining('"typo" not found') });
    expect(await scene.fencesOf("typo")).toEqual([]);
  });
});

describe("the record", () => {
  const FORBIDDEN = { code: 403 };
  const FENCES = `/apis/${Fence.apiVersion}/${Fence.plural}`;
  /** Of a node that does not exist, so that nothing comes of it. */
  const fence = (name: string, spec: Partial<Fence["spec"]> = {}) => ({
    metadata: { name },
    spec: { nodeName: "absent", ...spec },
  });

  async function clientOf(user: string): Promise<Client> {
    const other = new Client(await certified(plane, { user, groups: controllers.groups }));
    onTestFinished(() => other.close());
    return other;
  }

  test("nobody confirms in another's name, and a confirmation does not keep others from editing the Fence", async () => {
    const [ada, name] = [await clientOf("ada"), "confirmed"];
    const inHerName = { confirmedOffBy: "ada" };
    await expect(client.create(Fence, fence(name, inHerName))).rejects.toThrow('must be your user name, "admin"');
    await client.create(Fence, fence(name));
    await expect(client.patch(Fence, { name }, { spec: inHerName })).rejects.toMatchObject(FORBIDDEN);
    await ada.patch(Fence, { name }, { spec: inHerName });
    await expect(client.patch(Fence, { name }, { spec: { confirmedOffBy: "admin" } })).rejects.toThrow("cannot change");
    await client.patch(Fence, { name }, { metadata: { labels: { ticket: "17" } } });
  });

  test("only the controllers fence for silence", async () => {
    const silence = fence("silence", { cause: "Silence" });
    await expect(client.create(Fence, silence)).rejects.toMatchObject(FORBIDDEN);
    await (await clientOf(controllers.user)).create(Fence, silence);
    await client.patch(Fence, silence.metadata, { spec: { confirmedOffBy: "admin" } });
  });

  test("no role of a tenant writes Fences, not even one that is bound cluster-wide", async () => {
    for (const name of RANKS) {
      const subjects = [{ kind: "User" as const, name: "tenant" }];
      await client.create(ClusterRoleBinding, { metadata: { name }, roleRef: { kind: "ClusterRole", name }, subjects });
    }
    const owner = await grant(plane, "owner", "--role", "cluster-admin", "-n", "default");
    onTestFinished(() => owner.client.close());
    const { metadata } = await client.create(Fence, fence("theirs"));
    for (const by of [await certified(plane, { user: "tenant", groups: [] }), owner.connection]) {
      expect(await ask(by, "POST", FENCES, fence("mine"))).toMatchObject(FORBIDDEN);
      expect(await ask(by, "PATCH", pathOf(Fence, metadata), {})).toMatchObject(FORBIDDEN);
      expect(await ask(by, "PATCH", pathOf(Fence, metadata, "status"), {})).toMatchObject(FORBIDDEN);
      expect(await ask(by, "DELETE", pathOf(Fence, metadata))).toMatchObject(FORBIDDEN);
    }
  });

  test("an agent writes nothing of its Node's fence but its answer to an eviction", async () => {
    const { metadata } = await client.create(Node, { metadata: { name: "own" } });
    onTestFinished(async () => void (await client.delete(Node, metadata)));
    const agent = await certified(plane, agentOf("own"));
    const report = (status: object) => ask(agent, "PATCH", pathOf(Node, metadata, "status"), { status });
    const lastFence = { name: "own-1", outcome: "Fenced", time: metadata.creationTimestamp };
    const bmc = { address: "ipmi://127.0.0.1", wrongMachine: true };
    const health = { score: 100, faults: [], checks: [] };
    for (const [field, value] of Object.entries({ bar: { fence: "own-1" }, lastFence, bmc, health })) {
      expect((await report({ [field]: value })).body).toContain(`may not write status.${field}`);
    }
    await ask(plane.connection, "PATCH", pathOf(Node, metadata, "status"), { status: { lastFence } });
    expect(await report({ lastFence: null })).toMatchObject(FORBIDDEN);
    expect(await report({ evicted: "1" })).toMatchObject({ code: 200 });
    expect(await ask(agent, "POST", FENCES, fence("by-agent"))).toMatchObject(FORBIDDEN);
  });

  test("a GitSync applies no Fence, whatever its account may do", async () => {
    const git = await startGitServers();
    onTestFinished(() => git.stop());
    const account = { kind: "ServiceAccount" as const, namespace: SYSTEM_NAMESPACE, name: "default" };
    const roleRef = { kind: "ClusterRole" as const, name: "cluster-admin" };
    await client.create(ClusterRoleBinding, { metadata: { name: "syncs" }, roleRef, subjects: [account] });
    const repository = await git.repository();
    await repository.commit({
      "fence.yaml": JSON.stringify({ apiVersion: Fence.apiVersion, kind: "Fence", ...fence("from-git") }),
    });
    const sync = new TestSync(client, { namespace: SYSTEM_NAMESPACE, name: "fences" });
    await sync.create({ url: `file://${repository.dir}` });
    onTestFinished(async () => void (await client.delete(GitSync, sync)));
    expect((await sync.now()).message).toContain("a Fence cannot be declared");
    expect(await client.find(Fence, { name: "from-git" })).toBeUndefined();
  });

  test("an export leaves Fences out", async () => {
    await client.create(Fence, fence("past"));
    const exported = await plane.kubectlOk(["skerry", "export"]);
    expect(exported).toContain("kind: Pool");
    expect(exported).not.toContain("kind: Fence");
  });
});
