// `kubectl skerry fence`, and who may write what of a fence, on a control plane without agents.
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { ClusterRoleBinding, RANKS } from "../resources/core/rbac.ts";
import { Fence } from "../resources/fence.ts";
import { GitSync } from "../resources/git-sync.ts";
import { Node } from "../resources/node.ts";
import { Client, pathOf } from "../runtime/client.ts";
import { agentOf, controllers } from "../runtime/identities.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { startGitServers } from "./support/git-servers.ts";
import { TestSync } from "./support/git-syncs.ts";
import { ask, certified, grant } from "./support/tenants.ts";

let plane: ControlPlane;
let client: Client;

beforeAll(async () => {
  plane = await startControlPlane();
  client = plane.client;
});
afterAll(() => plane?.stop());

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
