// Random edits are planned, and then made. What happened is read from the API, with none of the plan's code.
import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import type { Entry } from "../kubectl-plugin/plan/model.ts";
import { ConfigMap } from "../resources/core/config-map.ts";
import { Namespace, SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { ClusterRoleBinding } from "../resources/core/rbac.ts";
import { ResourceQuota } from "../resources/core/resource-quota.ts";
import { Secret } from "../resources/core/secret.ts";
import { findCondition, verdictOf } from "../resources/definition/conditions.ts";
import type { Kind } from "../resources/definition/kind.ts";
import type { Resource } from "../resources/definition/metadata.ts";
import { RESTART_REQUIRED, VirtualMachine } from "../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { Volume } from "../resources/volume.ts";
import { ApiError } from "../runtime/api-error.ts";
import { refusalIn } from "../runtime/writes/trial.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { type GitServers, startGitServers, writeFiles } from "./support/git-servers.ts";
import { TestSync } from "./support/git-syncs.ts";
import { manifest, planAs, settled } from "./support/plans.ts";
import { scratchDir } from "./support/scratch.ts";
import { StandIns } from "./support/stand-ins.ts";

const SEED = Number(process.env.PLAN_SEED ?? 1);
const ROUNDS = Number(process.env.PLAN_ROUNDS ?? 10);

let plane: ControlPlane;
let nodes: StandIns;
let git: GitServers;

beforeAll(async () => {
  [plane, git] = await Promise.all([startControlPlane(), startGitServers()]);
  nodes = new StandIns(plane.client);
  nodes.tendsDisks = true;
  await nodes.add({ n1: { memory: "64Gi" }, n2: { memory: "63Gi" }, n3: { memory: "62Gi" } });
});
afterEach(() => settled(plane.client));
afterAll(async () => {
  await nodes?.stop();
  await Promise.all([plane?.stop(), git?.stop()]);
});

const KINDS: Record<string, Kind> = {
  ...Object.fromEntries(["a", "b", "c", "d", "e", "f"].map((name) => [name, VirtualMachine])),
  disk: Volume,
  config: ConfigMap,
  secret: Secret,
};
const NAMES = Object.keys(KINDS);

const root = (size: string) => ({ name: "root", size });
const CHOICES = {
  memory: ["1Gi", "1024Mi", "2Gi", "3Gi", "500Gi"],
  cpus: [undefined, 1, 2],
  state: [undefined, undefined, "Running", "Stopped", "Disabled"],
  description: [undefined, "one", "two"],
  disks: [
    [],
    [root("1Gi")],
    [root("2Gi")],
    [root("2Gi"), { name: "more", size: "1Gi" }],
    [root("2Gi"), { name: "old", size: "1Gi", bus: "sata" }],
  ],
  size: ["1Gi", "2Gi", "3Gi"],
};
type Traits = { [F in keyof typeof CHOICES]?: (typeof CHOICES)[F][number] };
type Model = Record<string, Traits>;

const traits = fc.record<Traits>(
  Object.fromEntries(Object.entries(CHOICES).map(([field, values]) => [field, fc.constantFrom<unknown>(...values)])),
  { requiredKeys: [] },
);
/** Null takes the object out of the files. */
const edits = fc.array(fc.tuple(fc.constantFrom(...NAMES), fc.option(traits, { freq: 8 })), {
  minLength: 4,
  maxLength: 7,
});
const rounds = (seed: number) => fc.sample(edits, { seed, numRuns: ROUNDS, unbiased: true });

function edited(model: Model, changes: [string, Traits | null][]): Model {
  const next = { ...model };
  for (const [name, change] of changes) {
    if (change) next[name] = { ...next[name], ...change };
    else delete next[name];
  }
  return next;
}

function manifestFor(name: string, { size = "1Gi", memory = "1Gi", ...spec }: Traits, namespace: string) {
  const kind = KINDS[name] ?? VirtualMachine;
  const fields = {
    VirtualMachine: { spec: { memory, interfaces: [], ...spec } },
    Volume: { spec: { size } },
    ConfigMap: { data: { size, description: spec.description } },
    Secret: { stringData: { size, description: spec.description } },
  }[kind.kind];
  return manifest(kind, name, fields, { namespace });
}

const filesOf = (model: Model, namespace: string) => ({
  "all.json": {
    apiVersion: "v1",
    kind: "List",
    items: NAMES.flatMap((name) => (model[name] ? manifestFor(name, model[name], namespace) : [])),
  },
});

async function observe(namespace: string) {
  const listed = await Promise.all(
    [VirtualMachine, VirtualMachineInstance, Volume, ConfigMap, Secret].map((kind: Kind) =>
      plane.client.list(kind, { namespace }),
    ),
  );
  return new Map(listed.flatMap(({ items }) => items).map((one) => [one.metadata.name, one]));
}
type Observed = Awaited<ReturnType<typeof observe>>;

const declaredIn = ({ spec, data }: Resource & { spec?: unknown; data?: unknown }) => spec ?? data ?? {};
const lagOf = (vm: VirtualMachine) => findCondition(vm, RESTART_REQUIRED)?.message ?? "";
const fitsNowhere = (vm: VirtualMachine | undefined) => !!vm && /no node fits/.test(verdictOf(vm).message + lagOf(vm));
const shapeOf = ({ spec: { cpus, memory, disks } }: VirtualMachine) => ({
  cpus,
  memory: memory.replace("1024Mi", "1Gi"),
  disks: disks.map(({ name }) => name),
});

function effectOn(old: Resource | undefined, now: Resource | undefined): Entry["effect"] {
  if (!old || !now) return old ? "Deleted" : "Created";
  if (isDeepStrictEqual(declaredIn(old), declaredIn(now))) return "Unchanged";
  if (now.kind !== VirtualMachine.kind) return "ChangedLive";
  const [was, is] = [shapeOf(old as VirtualMachine), shapeOf(now as VirtualMachine)];
  const lags = (["cpus", "memory", "disks"] as const).some(
    (field) => !isDeepStrictEqual(was[field], is[field]) && lagOf(now as VirtualMachine).includes(`spec.${field}`),
  );
  return lags ? "NeedsRestart" : "ChangedLive";
}

/** Checks an entry against what became of its object. */
function expectFulfilled(entry: Entry, before: Observed, after: Observed, inPlansOrder: boolean): void {
  const [old, now] = [before.get(entry.name), after.get(entry.name)];
  expect(entry.effect, JSON.stringify(entry)).toBe(effectOn(old, now));
  if (entry.kind !== VirtualMachine.kind || !now) return;
  const [was, vm] = [old as VirtualMachine | undefined, now as VirtualMachine];
  if (entry.obstacle || !fitsNowhere(was)) expect(fitsNowhere(vm), JSON.stringify(entry)).toBe(!!entry.obstacle);
  const landed = vm.status.nodeName === was?.status.nodeName ? undefined : vm.status.nodeName;
  if (inPlansOrder) expect(entry.node, JSON.stringify(entry)).toBe(landed);
  else expect(!entry.node, JSON.stringify(entry)).toBe(!landed);

  if (was?.status.phase !== "Running" || vm.spec.state !== "Running") return;
  expect(vm.status.instance, "the guest has run on").toBe(was.status.instance);
  if (entry.effect !== "ChangedLive" || lagOf(was)) return;
  const { machine } = (after.get(vm.status.instance ?? "") as VirtualMachineInstance).spec;
  expect({ ...machine, disks: machine.disks.map(({ name }) => name) }).toMatchObject(shapeOf(vm));
}

const generationsIn = (observed: Observed) => [...observed].map(([name, one]) => [name, one.metadata.generation]);

const lostVolumes = (before: Observed, after: Observed) =>
  [...before].filter(([name, one]) => one.kind === Volume.kind && !after.has(name)).map(([name]) => name);

test("what a plan foretells is what applying the files does", async () => {
  const [namespace, dir, { client }] = ["by-hand", await scratchDir(), plane];
  await client.create(Namespace, { metadata: { name: namespace } });
  const seen = new Set<string>();
  let model: Model = {};

  for (const changes of rounds(SEED)) {
    const next = edited(model, changes);
    await writeFiles(dir, filesOf(next, namespace));
    const before = await observe(namespace);
    const { objects } = await planAs(plane, namespace, { filename: [dir] });
    expect(generationsIn(await observe(namespace))).toEqual(generationsIn(before));

    // A plan places the VMs without a booking last, in the order of the files. Each is waited for, to keep that order.
    const isUnbooked = ({ kind, name }: Entry) =>
      kind === VirtualMachine.kind && !(before.get(name) as VirtualMachine | undefined)?.status.nodeName;
    const refused: string[] = [];
    for (const entry of [...objects.filter((one) => !isUnbooked(one)), ...objects.filter(isUnbooked)]) {
      const { name } = entry;
      if (isUnbooked(entry)) await settled(client);
      const written = manifestFor(name, next[name] ?? {}, namespace);
      const options = { fieldManager: "kubectl", force: true };
      const answer = await client.apply(KINDS[name] ?? VirtualMachine, written, options).catch(refusalIn);
      if (answer instanceof ApiError) refused.push(name);
    }
    await settled(client);

    const after = await observe(namespace);
    expect(
      objects
        .filter(({ effect }) => effect === "Refused")
        .map(({ name }) => name)
        .sort(),
    ).toEqual(refused.sort());
    for (const entry of objects.filter(({ name }) => !refused.includes(name)))
      expectFulfilled(entry, before, after, true);
    expect(lostVolumes(before, after)).toEqual([]);
    for (const { effect, node, obstacle } of objects)
      seen.add(effect).add(obstacle ? "obstacle" : node ? "node" : effect);
    model = { ...next, ...Object.fromEntries(refused.map((name) => [name, model[name] ?? {}])) };
  }
  const all = ["ChangedLive", "Created", "NeedsRestart", "Refused", "Unchanged", "node", "obstacle"];
  if (SEED === 1) expect([...seen].sort()).toEqual(all);
});

test("what a plan foretells is what a GitSync applies, refuses, prunes and holds", async () => {
  const [namespace, repository, { client }] = ["by-sync", await git.repository(), plane];
  await client.create(Namespace, { metadata: { name: namespace } });
  await client.create(ResourceQuota, { metadata: { namespace, name: "quota" }, spec: { hard: { cpu: "7" } } });
  await client.create(ClusterRoleBinding, {
    metadata: { name: "syncs" },
    roleRef: { kind: "ClusterRole", name: "cluster-admin" },
    subjects: [{ kind: "ServiceAccount", namespace: SYSTEM_NAMESPACE, name: "default" }],
  });
  let model: Model = { config: {} };
  await repository.commit(filesOf(model, namespace));
  const sync = await new TestSync(client, { namespace: SYSTEM_NAMESPACE, name: "all" }).create({ url: repository.dir });
  await sync.now();
  const seen = new Set<string>();

  for (const changes of rounds(SEED + 1)) {
    const next = edited(model, changes);
    await writeFiles(repository.dir, filesOf(next, namespace));
    const before = await observe(namespace);
    const plan = await planAs(plane, SYSTEM_NAMESPACE, { sync: sync.name, filename: [repository.dir] });
    const idsOf = (wanted: (entry: Entry) => unknown) =>
      plan.objects
        .filter(wanted)
        .map(({ kind, name }) => `${kind}/${namespace}/${name}`)
        .sort();
    await repository.commit();
    const { errors = [], held = [], confirmation } = (await sync.now()).status;
    await settled(client);
    const after = await observe(namespace);
    expect(lostVolumes(before, after)).toEqual([]);

    const overQuota = errors.filter(({ message }) => message.startsWith("exceeded quota"));
    const refused = new Set(errors.filter((one) => !overQuota.includes(one)).map(({ object }) => object));
    expect(idsOf(({ effect }) => effect === "Refused")).toEqual([...refused].sort());
    expect(plan.quotas.filter(({ exceeded }) => exceeded)).toHaveLength(overQuota.length);
    if (errors.length > 0) {
      expect(plan.exitCode).toBe(2);
      seen.add(refused.size > 0 ? "Refused" : "quota");
      continue;
    }

    expect(idsOf((entry) => entry.held)).toEqual(held.map(({ object }) => object).sort());
    for (const entry of plan.objects.filter((one) => !one.held)) expectFulfilled(entry, before, after, false);
    for (const { effect } of plan.objects) seen.add(effect);
    model = next;
    if (!confirmation) continue;
    await sync.now(confirmation);
    await settled(client);
    const losers = new Set(lostVolumes(after, await observe(namespace)).map((name) => name.split(".")[0]));
    expect(plan.objects.filter(({ effect }) => effect === "LosesData").map(({ name }) => name)).toEqual(
      expect.arrayContaining([...losers]),
    );
  }
  const all = ["ChangedLive", "Created", "Deleted", "LosesData", "NeedsRestart", "Refused", "Unchanged", "quota"];
  if (SEED === 1) expect([...seen].sort()).toEqual(all);
});
