import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { ConfigMap } from "../resources/core/config-map.ts";
import { LEASE_HEADER, Lease } from "../resources/core/lease.ts";
import { Namespace } from "../resources/core/namespace.ts";
import { ClusterRole, Role, RoleBinding, type Rule } from "../resources/core/rbac.ts";
import { ServiceAccount } from "../resources/core/service-account.ts";
import { verdictOf } from "../resources/definition/conditions.ts";
import { ownedBy } from "../resources/definition/metadata.ts";
import { Image } from "../resources/image.ts";
import { Network } from "../resources/network.ts";
import { Pool } from "../resources/pool.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { Volume } from "../resources/volume.ts";
import { Client } from "../runtime/client.ts";
import type { TestCluster } from "./support/cluster.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { ask, certified, grant } from "./support/tenants.ts";

let plane: ControlPlane;
/** The administrator of the namespace "red". */
let red: TestCluster;

const inRed = (name: string) => ({ namespace: "red", name });
const forbidden = (text = "") => ({ code: 403, message: expect.stringContaining(text) });
const words = (line: string) => line.split(" ");

/** A user who has just these rules in "red". */
async function userWith(user: string, ...rules: Rule[]) {
  await plane.client.create(Role, { metadata: inRed(user), rules });
  const binding = { roleRef: { kind: "Role" as const, name: user }, subjects: [{ kind: "User" as const, name: user }] };
  await plane.client.create(RoleBinding, { metadata: inRed(user), ...binding });
  return certified(plane, { user, groups: [] });
}

beforeAll(async () => {
  plane = await startControlPlane();
  for (const name of ["red", "blue"])
    await plane.client.create(Namespace, { metadata: { name, labels: { team: name } } });
  red = await grant(plane, "rita", "-n", "red", "--role", "admin");
});
afterAll(() => plane.stop());

describe("kubectl", () => {
  test("says who a tenant is and what it can do", async () => {
    expect(await red.kubectlOk(words("auth whoami"))).toContain("system:serviceaccount:red:rita");
    const can = async (line: string) => (await red.kubectl(words(`auth can-i ${line}`))).stdout.trim();
    const questions = {
      "create vm": "yes",
      "get vm --subresource=console": "yes",
      "list images": "yes",
      "create vm -n blue": "no",
      "list vm -A": "no",
      "update vm --subresource=status": "no",
      "delete images": "no",
      "get /metrics": "no",
    };
    expect(await Promise.all(Object.keys(questions).map(can))).toEqual(Object.values(questions));
    expect(await red.kubectlOk(words("auth can-i --list"))).toMatch(/virtualmachines\.skerry\.dev .*create/);
    expect(await red.kubectlOk(words("auth can-i --list -n blue"))).not.toContain("virtualmachines");
  });

  test("describes a tenant's namespace to it", async () => {
    expect(await red.kubectlOk(words("describe namespace red"))).toContain("team=red");
  });

  test("lets a tenant give a robot a role of its own, and a token", async () => {
    await red.kubectlOk(words("create serviceaccount robot"));
    await red.kubectlOk(words("create role lister --verb=list --resource=vm"));
    await red.kubectlOk(words("create rolebinding robot --role=lister --serviceaccount=red:robot"));
    const robot = `--token=${await red.kubectlOk(words("create token robot --duration=10m"))}`;
    // The token counts, and not the administrator's certificate beside it.
    expect((await plane.kubectl([robot, ...words("get vm -n red")])).code).toBe(0);
    expect((await plane.kubectl([robot, ...words("get secrets -n red")])).stderr).toContain(
      'User "system:serviceaccount:red:robot" cannot list resource "secrets" in API group "" in the namespace "red"',
    );
  });

  test("gives a group a role in every namespace", async () => {
    const auditor = new Client(await certified(plane, { user: "ann", groups: ["auditors"] }));
    await expect(auditor.list(VirtualMachine)).rejects.toMatchObject(forbidden());
    await plane.kubectlOk(words("create clusterrolebinding auditors --clusterrole=view --group=auditors"));
    await auditor.list(VirtualMachine);
    await plane.kubectlOk(words("delete clusterrolebinding auditors"));
    await expect(auditor.list(VirtualMachine)).rejects.toMatchObject(forbidden());
  });

  test("acts as someone else only for an administrator", async () => {
    const as = "--as=system:serviceaccount:red:rita";
    expect((await plane.kubectl([as, ...words("get vm -n red")])).code).toBe(0);
    expect((await plane.kubectl([as, ...words("get vm -n blue")])).stderr).toContain("Forbidden");
    const owner = await grant(plane, "owner", "-n", "red", "--role", "cluster-admin");
    for (const flags of [[as], ["--as=admin", "--as-group=system:masters"]]) {
      expect((await owner.kubectl([...flags, "get", "vm"])).stderr).toMatch(/cannot impersonate|provide credentials/);
    }
  });
});

describe("a tenant cannot gain rights", () => {
  const everyone = [{ kind: "Group" as const, name: "system:authenticated" }];

  test("by a role", async () => {
    for (const rule of [
      { apiGroups: ["*"], resources: ["*"], verbs: ["get"] },
      { apiGroups: ["skerry.dev"], resources: ["virtualmachines"], verbs: ["*"] },
      { apiGroups: ["skerry.dev"], resources: ["virtualmachines/status"], verbs: ["update"] },
      { apiGroups: [Role.group], resources: ["roles"], verbs: ["escalate"] },
    ]) {
      const creating = red.client.create(Role, { metadata: inRed("more"), rules: [rule] });
      await expect(creating).rejects.toMatchObject(forbidden("not currently held"));
    }
    await red.client.create(Role, { metadata: inRed("more"), rules: [] });
    const rules = [{ apiGroups: [""], resources: ["resourcequotas"], verbs: ["delete"] }];
    await expect(red.client.patch(Role, inRed("more"), { rules })).rejects.toMatchObject(forbidden("resourcequotas"));
  });

  test("by a binding, to a greater role or to one that is yet to come", async () => {
    for (const name of ["cluster-admin", "later"]) {
      const binding = { metadata: inRed("up"), roleRef: { kind: "ClusterRole" as const, name }, subjects: everyone };
      await expect(red.client.create(RoleBinding, binding)).rejects.toMatchObject(forbidden());
    }
  });

  test("by joining a greater binding, or by the token of an account in it", async () => {
    await grant(plane, "boss", "-n", "red", "--role", "cluster-admin");
    const joining = red.client.patch(RoleBinding, inRed("grant:boss:cluster-admin"), { subjects: everyone });
    await expect(joining).rejects.toMatchObject(forbidden("not currently held"));
    expect((await red.kubectl(words("create token boss"))).stderr).toContain("it has rights that");
  });

  test("by kubectl skerry grant, which then leaves nothing behind", async () => {
    const { stdout, stderr } = await red.kubectl(words("skerry grant eve --role cluster-admin"));
    expect([stdout, stderr]).toEqual(["", expect.stringContaining("not currently held")]);
    expect(await plane.client.find(ServiceAccount, inRed("eve"))).toBeUndefined();
  });

  test("by creating through server-side apply, with only the right to patch", async () => {
    const patcher = await userWith("patcher", { apiGroups: [""], resources: ["configmaps"], verbs: ["patch"] });
    const apply = () =>
      ask(
        patcher,
        "PATCH",
        "/api/v1/namespaces/red/configmaps/applied?fieldManager=test",
        { apiVersion: "v1", kind: "ConfigMap", data: { a: "b" } },
        { "content-type": "application/apply-patch+yaml" },
      );
    expect(await apply()).toMatchObject({ code: 403, body: expect.stringContaining("cannot create") });
    await plane.client.create(ConfigMap, { metadata: inRed("applied") });
    expect((await apply()).code).toBe(200);
  });

  test("to a console, by a role that reads everything", async () => {
    const reader = await userWith("reader", { apiGroups: ["*"], resources: ["*"], verbs: ["get", "list", "watch"] });
    const open = async (stream: string, headers = {}) =>
      (await ask(reader, "GET", `/apis/skerry.dev/v1/namespaces/red/virtualmachines/none/${stream}`, "", headers)).code;
    expect(await open("console", { connection: "Upgrade", upgrade: "websocket" })).toBe(403);
    expect(await open("log")).toBe(404);
  });

  test("to other objects, by a rule for named ones", async () => {
    const rule = { apiGroups: [""], resources: ["configmaps"], resourceNames: ["mine"], verbs: ["get", "list"] };
    const client = new Client(await userWith("named", rule));
    for (const name of ["mine", "theirs"]) await plane.client.create(ConfigMap, { metadata: inRed(name) });
    const { items } = await client.list(ConfigMap, { namespace: "red", fieldSelector: "metadata.name=mine" });
    expect(items.map(({ metadata }) => metadata.name)).toEqual(["mine"]);
    await expect(client.list(ConfigMap, { namespace: "red" })).rejects.toMatchObject(forbidden());
    await expect(client.get(ConfigMap, inRed("theirs"))).rejects.toMatchObject(forbidden());
  });
});

test("the built-in roles cannot be changed or deleted", async () => {
  await expect(plane.client.patch(ClusterRole, { name: "view" }, { rules: [] })).rejects.toMatchObject(forbidden());
  await expect(plane.client.delete(ClusterRole, { name: "admin" })).rejects.toMatchObject(forbidden("built in"));
});

describe("a tenant's metadata", () => {
  test("can hold finalizers of its own, but cannot add or strip Skerry's", async () => {
    const disk = inRed("held");
    const finalize = (...finalizers: string[]) => red.client.patch(Volume, disk, { metadata: { finalizers } });
    await red.client.create(Volume, { metadata: disk, spec: { size: "1Gi" } });
    await expect(finalize("skerry.dev/other")).rejects.toMatchObject(forbidden("finalizers"));
    expect((await finalize("example.com/mine")).metadata.finalizers).toContain("skerry.dev/cleanup");

    // A node that never reports keeps the deletion waiting.
    const path = "/apis/skerry.dev/v1/namespaces/red/volumes/held/status";
    expect((await ask(plane.connection, "PATCH", path, { status: { nodeName: "away" } })).code).toBe(200);
    await red.client.delete(Volume, disk);
    await expect(finalize()).rejects.toMatchObject(forbidden("finalizers"));
    await expect(finalize("example.com/mine")).rejects.toMatchObject(forbidden("finalizers"));
    await finalize("skerry.dev/cleanup");
    await expect(finalize()).rejects.toMatchObject(forbidden("finalizers"));
    expect(await plane.client.find(Volume, disk)).toBeDefined();
  });

  test("can name owners only in its own namespace", async () => {
    const theirs = await plane.client.create(ConfigMap, { metadata: { namespace: "blue", name: "owner" } });
    const pool = await plane.client.get(Pool, { name: "default" });
    const own = (owner: ReturnType<typeof ownedBy>) =>
      red.client.create(ConfigMap, { metadata: { ...inRed("dependent"), ownerReferences: [owner] } });
    for (const owner of [ownedBy(theirs), ownedBy(pool), { ...ownedBy(pool), kind: "Unheard" }]) {
      await expect(own(owner)).rejects.toMatchObject(forbidden("own namespace"));
    }
    await own(ownedBy(await red.client.create(ConfigMap, { metadata: inRed("owner") })));
    await red.client.delete(ConfigMap, inRed("owner"));
    await expect.poll(() => red.client.find(ConfigMap, inRed("dependent"))).toBeUndefined();
    expect(await plane.client.find(ConfigMap, theirs.metadata)).toBeDefined();
  });

  test("cannot have an object collected that it may not delete", async () => {
    const client = new Client(
      await userWith("editor", { apiGroups: [""], resources: ["configmaps"], verbs: ["patch"] }),
    );
    const doomed = await plane.client.create(ConfigMap, { metadata: inRed("doomed") });
    await plane.client.create(ConfigMap, { metadata: inRed("precious") });
    const adopting = client.patch(ConfigMap, inRed("precious"), { metadata: { ownerReferences: [ownedBy(doomed)] } });
    await expect(adopting).rejects.toMatchObject(forbidden("right to delete"));
  });
});

describe("a tenant learns nothing", () => {
  test("from the leader fence", async () => {
    const lease = { namespace: "skerry-system", name: "controllers" };
    await expect.poll(async () => (await plane.client.find(Lease, lease))?.spec.holderIdentity).toBeTruthy();
    const { holderIdentity } = (await plane.client.get(Lease, lease)).spec;
    const fenced = (holder = "") =>
      ask(
        red.connection,
        "POST",
        "/api/v1/namespaces/red/configmaps",
        { metadata: { name: "fenced" } },
        {
          [LEASE_HEADER]: `skerry-system/controllers/${holder}`,
        },
      );
    expect((await fenced(holderIdentity)).body).toBe((await fenced("a guess")).body);
    expect((await fenced(holderIdentity)).code).toBe(403);
  });

  test("from refusals, about which objects or namespaces exist", async () => {
    await plane.client.create(ConfigMap, { metadata: { namespace: "blue", name: "blue" } });
    const refusal = async (name: string) =>
      (await ask(red.connection, "GET", `/api/v1/namespaces/${name}/configmaps/${name}`)).body.replaceAll(name, "X");
    expect(await refusal("blue")).toBe(await refusal("absent"));
  });

  test("from selectors, page tokens or bodies that name another namespace", async () => {
    await plane.client.create(ConfigMap, { metadata: { namespace: "blue", name: "theirs-alone" } });
    const { resourceVersion } = await plane.client.list(ConfigMap);
    const token = Buffer.from(`${resourceVersion}/blue/a`).toString("base64url");
    const table = { accept: "application/json;as=Table;g=meta.k8s.io;v=v1" };
    for (const query of ["fieldSelector=metadata.namespace%3Dblue", `continue=${token}`]) {
      const { code, body } = await ask(red.connection, "GET", `/api/v1/namespaces/red/configmaps?${query}`, "", table);
      expect([code, body]).toEqual([200, expect.not.stringContaining("theirs-alone")]);
    }
    const smuggled = { metadata: { namespace: "blue", name: "smuggled" } };
    expect((await ask(red.connection, "POST", "/api/v1/namespaces/red/configmaps", smuggled)).code).toBe(400);
    const everywhere = red.client.list(ConfigMap, { fieldSelector: "metadata.namespace=red" });
    await expect(everywhere).rejects.toMatchObject(forbidden());
  });
});

describe("Images, Pools and Networks with a namespaceSelector", () => {
  const onlyFor = (team: string) => ({ namespaceSelector: { matchLabels: { team } } });
  const image = (name: string, fields: object) => ({
    apiVersion: Image.apiVersion,
    kind: Image.kind,
    metadata: { name },
    spec: { source: { url: "https://127.0.0.1:1/disk?signature=s3cret", sha256: "0".repeat(64) }, ...fields },
  });

  beforeAll(async () => {
    await plane.apply(image("public", {}), image("reds", onlyFor("red")), image("blues", onlyFor("blue")));
    await plane.client.create(Pool, { metadata: { name: "blues" }, spec: { type: "Local", ...onlyFor("blue") } });
    await plane.client.create(Network, { metadata: { name: "blues" }, spec: onlyFor("blue") });
  });

  test("show only to the namespaces that they are open to, and without URLs", async () => {
    expect((await red.kubectlOk(words("get images,pools,networks -o name"))).split("\n")).toEqual([
      "image.skerry.dev/public",
      "image.skerry.dev/reds",
      "pool.skerry.dev/default",
      "network.skerry.dev/default",
    ]);
    await expect(red.client.get(Image, { name: "blues" })).rejects.toMatchObject({ code: 404 });
    for (const line of ["get images -o wide", "get images -o yaml", "get image reds -o yaml"]) {
      expect(await red.kubectlOk(words(line))).not.toMatch(/s3cret|blues/);
    }
    const watched: Image[] = [];
    for await (const event of red.client.watch(Image)) {
      if (event.type === "ADDED" && watched.push(event.object) === 2) break;
    }
    expect(watched.map(({ metadata }) => metadata.name)).toEqual(["public", "reds"]);
    expect(JSON.stringify(watched)).not.toContain("s3cret");
    expect(await plane.kubectlOk(words("get image reds -o yaml"))).toContain("s3cret");
  });

  test("do not tell a tenant where the nodes are", async () => {
    const statusFor = async ({ client }: TestCluster) => (await client.get(Network, { name: "default" })).status;
    await expect.poll(() => statusFor(plane)).toMatchObject({ vni: expect.any(Number), mtu: 1500 });
    expect(Object.keys(await statusFor(red)).sort()).toEqual(["conditions", "domain", "ipv4", "observedGeneration"]);

    const status = { size: "1Gi", copies: [{ nodeName: "n1", endpoint: { address: "192.0.2.1", port: 7000 } }] };
    const stored = await ask(plane.connection, "PATCH", "/apis/skerry.dev/v1/images/reds/status", { status });
    expect(stored.body).toContain("192.0.2.1");
    const path = `/apis/skerry.dev/v1/images?resourceVersionMatch=Exact&resourceVersion=`;
    const { body } = await ask(red.connection, "GET", path + JSON.parse(stored.body).metadata.resourceVersion);
    expect(body).toContain('"size":"1Gi"');
    expect(body).not.toContain("192.0.2.1");
  });

  test.each([
    ["ImageNotAllowed", { disks: [{ name: "root", image: "blues" }] }],
    ["ImageNotAllowed", { disks: [{ name: "cd", image: "blues", type: "CDROM" as const }] }],
    ["PoolNotAllowed", { disks: [{ name: "root", size: "1Gi", pool: "blues" }] }],
    ["NetworkNotAllowed", { interfaces: [{ network: "blues" }] }],
  ])("stall another namespace's VM with %s", async (reason, spec) => {
    const manifest = { metadata: { namespace: "red", generateName: "vm-" }, spec: { memory: "128Mi", ...spec } };
    const { metadata } = await red.client.create(VirtualMachine, manifest);
    await expect.poll(async () => verdictOf(await red.client.get(VirtualMachine, metadata)).reason).toBe(reason);
  });

  test("stall another namespace's Volume, whose own labels do not help", async () => {
    const metadata = { ...inRed("copy"), labels: { team: "blue" } };
    await red.client.create(Volume, { metadata, spec: { source: { image: "blues" } } });
    await expect.poll(async () => verdictOf(await red.client.get(Volume, metadata)).reason).toBe("ImageNotAllowed");
    const relabelling = red.client.patch(Namespace, { name: "red" }, { metadata: { labels: { team: "blue" } } });
    await expect(relabelling).rejects.toMatchObject(forbidden());
  });
});
