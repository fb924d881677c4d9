// Templates and sets as users meet them, on a control plane for whose agents the test stands in.
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { isCurrent, isReady, verdictOf } from "../resources/definition/conditions.ts";
import { Template } from "../resources/template.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { SET, VirtualMachineSet } from "../resources/virtual-machine-set.ts";
import { Volume } from "../resources/volume.ts";
import { packageRoot } from "../runtime/installation.ts";
import { waitFor } from "../runtime/wait.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { startGitServers } from "./support/git-servers.ts";
import { TestSync } from "./support/git-syncs.ts";
import { createNamespace } from "./support/guests.ts";
import { StandIns } from "./support/stand-ins.ts";
import { grant } from "./support/tenants.ts";

let plane: ControlPlane;
let nodes: StandIns;

beforeAll(async () => {
  plane = await startControlPlane();
  nodes = new StandIns(plane.client);
  nodes.tendsDisks = true;
  await nodes.add({ n1: { memory: "64Gi" }, n2: {}, n3: {} });
});
afterAll(async () => {
  await nodes?.stop();
  await plane?.stop();
});

const object = (kind: string, name: string, spec: object) => ({
  apiVersion: "skerry.dev/v1",
  kind,
  metadata: { name },
  spec,
});
const template = (name: string, virtualMachine: object, more = {}) =>
  object("Template", name, { virtualMachine, ...more });
const yaml = (...objects: object[]) => objects.map((one) => `---\n${JSON.stringify(one)}\n`).join("");
const vm = (name: string) => plane.client.get(VirtualMachine, { name });
const kubectl = (command: string, input?: string) => plane.kubectlOk(command.split(" "), { input });

describe("a Template", () => {
  test("that is edited or deleted changes no VM, however the VM's manifest is applied again", async () => {
    const disks = [{ name: "root", size: "1Gi" }];
    const manifest = yaml(object("VirtualMachine", "kept", { templates: ["base"], state: "Disabled", interfaces: [] }));
    await plane.apply(template("base", { cpus: 2, memory: "256Mi", disks }));
    await kubectl("apply -f -", manifest);
    const { spec } = await vm("kept");
    expect(spec).toMatchObject({ cpus: 2, memory: "256Mi", disks });

    await plane.apply(template("base", { memory: "512Mi" }));
    await kubectl("skerry create vm later --template base --stopped");
    expect((await vm("later")).spec).toMatchObject({ cpus: 1, memory: "512Mi", disks: [], state: "Stopped" });
    await kubectl("apply -f -", manifest);
    await kubectl("delete template base");
    for (const way of ["replace", "apply --server-side --force-conflicts"]) await kubectl(`${way} -f -`, manifest);
    expect(await vm("kept")).toMatchObject({ spec, metadata: { generation: 1 } });
    await kubectl("delete vm kept later");
  });

  test("that is closed to a namespace can be neither read nor used there", async () => {
    await createNamespace(plane.client, "tenant");
    const closed = { namespaceSelector: { matchLabels: { tier: "gold" } } };
    await plane.apply(
      template("open", { memory: "64Mi", state: "Disabled" }),
      template("gold", { memory: "1Gi" }, closed),
    );
    const { client } = await grant(plane, "tenant", "--role", "edit", "-n", "tenant");
    const create = (name: string) =>
      client.create(VirtualMachine, { metadata: { name, namespace: "tenant" }, spec: { templates: [name] } });
    expect((await client.list(Template)).items.map(({ metadata }) => metadata.name)).toEqual(["open"]);
    expect((await create("open")).spec.memory).toBe("64Mi");
    await expect(create("gold")).rejects.toThrow('namespace tenant can use no Template "gold"');
  });

  test("in the same files counts for validate, whatif, plan and a GitSync, as do a set's VMs", async () => {
    const example = await readFile(join(packageRoot, "manifests/templates.yaml"), "utf8");
    const huge = yaml(
      object("VirtualMachineSet", "huge", { replicas: 3, template: { spec: { templates: ["huge"] } } }),
      template("huge", { memory: "40Gi", interfaces: [], availability: { restartOnNodeFailure: false } }),
    );
    const attempt = (command: string, input: string) =>
      plane.kubectl(["skerry", ...command.split(" "), "-f", "-"], { input });
    const [valid, whatIf, plan] = await Promise.all([
      attempt("validate", example),
      attempt("whatif -o json", huge),
      attempt("plan", huge),
    ]);
    expect(valid.stdout).toContain("4 objects are valid");
    expect(JSON.parse(whatIf.stdout)).toMatchObject({ fits: false, unplaced: [{}, {}] });
    expect(plan.stdout).toMatch(/huge[\s\S]*no node fits/);

    const git = await startGitServers();
    onTestFinished(() => git.stop());
    const repository = await git.repository();
    const synced = object("VirtualMachine", "synced", { templates: ["synced"] });
    const commit = (memory: string) =>
      repository.commit({ "all.yaml": yaml(synced, template("synced", { memory, state: "Disabled" })) });
    await commit("64Mi");
    const sync = new TestSync(plane.client, { namespace: SYSTEM_NAMESPACE, name: "templates" });
    await kubectl(`create serviceaccount deployer -n ${SYSTEM_NAMESPACE}`);
    await kubectl(
      `create clusterrolebinding deployer --clusterrole cluster-admin --serviceaccount ${SYSTEM_NAMESPACE}:deployer`,
    );
    await sync.create({ url: `file://${repository.dir}`, targetNamespace: "default", serviceAccountName: "deployer" });
    await sync.until(isReady);
    const second = await commit("128Mi");
    expect((await sync.now()).status.revision).toBe(second);
    expect(await vm("synced")).toMatchObject({ spec: { memory: "64Mi" }, metadata: { generation: 1 } });
  });
});

describe("a VirtualMachineSet", () => {
  const members = async (name: string) =>
    (await plane.client.list(VirtualMachine, { labelSelector: `${SET}=${name}` })).items;
  const until = (name: string, done: (set: VirtualMachineSet) => boolean) =>
    waitFor(plane.client, VirtualMachineSet, { name }, (set) => isCurrent(set) && done(set));
  const edit = (name: string, spec: object) => plane.client.patch(VirtualMachineSet, { name }, { spec });
  const LIGHT = { memory: "64Mi", interfaces: [] };

  test("spreads its VMs, follows kubectl scale, and replaces one at a time", async () => {
    await plane.apply(object("VirtualMachineSet", "web", { replicas: 3, template: { spec: LIGHT } }));
    await kubectl("scale vmset web --replicas 6");
    await until("web", (set) => isReady(set) && set.status.readyReplicas === 6);
    expect(
      (await members("web"))
        .map(({ status }) => status.nodeName)
        .sort()
        .join(),
    ).toBe("n1,n1,n2,n2,n3,n3");
    await kubectl("scale vmset web --current-replicas 6 --replicas 3");
    await expect.poll(() => members("web")).toHaveLength(3);
    await until("web", isReady);

    const { items, resourceVersion } = await plane.client.list(VirtualMachine, { labelSelector: `${SET}=web` });
    const up = new Map(items.map((one) => [one.metadata.name, one]));
    await edit("web", { template: { spec: { memory: "128Mi" } } });
    for await (const event of plane.client.watch(VirtualMachine, { labelSelector: `${SET}=web`, resourceVersion })) {
      if (event.type === "BOOKMARK") continue;
      const { metadata } = event.object;
      if (isReady(event.object) && !metadata.deletionTimestamp) up.set(metadata.name, event.object);
      else up.delete(metadata.name);
      expect(up.size).toBeGreaterThanOrEqual(2);
      if ([...up.values()].filter(({ spec }) => spec.memory === "128Mi").length === 3) break;
    }
    await kubectl("scale vmset web --current-replicas 3 --replicas 0");
    await expect.poll(() => members("web")).toEqual([]);
  });

  test("destroys no disk without consent, neither to scale down nor to replace", async () => {
    const spec = { ...LIGHT, disks: [{ name: "data", size: "1Gi" }] };
    const disks = async () => (await plane.client.list(Volume)).items.map(({ metadata }) => metadata.uid);
    await plane.apply(object("VirtualMachineSet", "db", { replicas: 2, template: { spec } }));
    await until("db", isReady);
    const before = await disks();
    expect(before).toHaveLength(2);

    await edit("db", { replicas: 1 });
    expect(verdictOf(await until("db", isReady)).message).toContain("db-1: Disabled by scaling down");
    expect((await vm("db-1")).spec.state).toBe("Disabled");
    await edit("db", { replicas: 2, template: { spec: { memory: "128Mi" } } });
    await until("db", (set) => verdictOf(set).reason === "WouldDestroyDisks");
    expect((await vm("db-1")).spec).toMatchObject({ state: "Running", memory: "64Mi" });
    expect(await disks()).toEqual(before);

    await edit("db", { disposableDisks: true });
    await until("db", (set) => isReady(set) && set.status.updatedReplicas === 2);
    expect((await disks()).filter((uid) => !before.includes(uid))).toHaveLength(2);
    await kubectl("delete vmset db");
    await expect.poll(disks).toEqual([]);
  });

  test("says what stands in its way: a bad template, a stranger's VM, a quota", async () => {
    const set = (spec: object) => object("VirtualMachineSet", "app", { replicas: 2, template: { spec } });
    await expect(plane.apply(set({ cpus: 2 }))).rejects.toThrow("spec.template.spec.memory");
    await expect(plane.apply(set({ ...LIGHT, interfaces: [{ mac: "52:54:00:00:00:01" }] }))).rejects.toThrow(
      "same in every VM",
    );
    await plane.apply(object("VirtualMachine", "app-1", LIGHT), set(LIGHT));
    await until("app", (one) => verdictOf(one).reason === "NameTaken");
    await kubectl("create quota few --hard cpu=1");
    await kubectl("delete vm app-1");
    expect(verdictOf(await until("app", (one) => verdictOf(one).reason === "Refused")).message).toContain(
      "exceeded quota",
    );
  });
});
