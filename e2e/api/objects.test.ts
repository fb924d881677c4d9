import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { ConfigMap } from "../../resources/core/config-map.ts";
import { Event } from "../../resources/core/event.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import { verdictOf } from "../../resources/definition/conditions.ts";
import { kinds } from "../../resources/index.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { isApiError } from "../../runtime/api-error.ts";
import type { Client } from "../../runtime/client.ts";
import { waitFor } from "../../runtime/wait.ts";
import { type ControlPlane, startControlPlane } from "../support/control-plane.ts";
import { ask, namesOf, newNamespace } from "./wire.ts";

let plane: ControlPlane;
let client: Client;
let namespace: string;
let maps: string;
let vms: string;

beforeAll(async () => {
  plane = await startControlPlane();
  client = plane.client;
});
afterAll(() => plane?.stop());
beforeEach(async () => {
  namespace = await newNamespace(client);
  maps = `/api/v1/namespaces/${namespace}/configmaps`;
  vms = `/apis/skerry.dev/v1/namespaces/${namespace}/virtualmachines`;
});

const note = (name: string, labels = {}) =>
  client.create(ConfigMap, { metadata: { namespace, name, labels }, data: { text: "first" } });
const call = (path: string, options?: Parameters<typeof ask>[2]) => ask(plane.connection, path, options);
const MERGE = { method: "PATCH", headers: { "content-type": "application/merge-patch+json" } };

/** A VM that its controller has looked at, and has no more to say about. */
async function settledVm(name: string, spec = {}) {
  const { metadata } = await client.create(VirtualMachine, {
    metadata: { namespace, name },
    spec: { memory: "128Mi", disks: [{ name: "root", image: "absent" }], ...spec },
  });
  return waitFor(client, VirtualMachine, metadata, ({ status }) => status.observedGeneration === 1);
}

describe("writing", () => {
  test("an object is created, read, replaced, patched and deleted", async () => {
    const made = await note("a");
    expect(made.metadata).toMatchObject({ uid: expect.any(String), generation: 1 });
    expect(await client.get(ConfigMap, made.metadata)).toEqual(made);
    await client.update(ConfigMap, { ...made, data: { other: "x", more: "y" } });
    const patched = await client.patch(ConfigMap, made.metadata, { data: { other: null, last: "z" } });
    expect(patched.data).toEqual({ more: "y", last: "z" });
    expect(await client.delete(ConfigMap, made.metadata)).toBeUndefined();
    expect(await client.find(ConfigMap, made.metadata)).toBeUndefined();
  });

  test("a new object has its defaults and its conditions, whatever status and uid it came with", async () => {
    const metadata = { namespace, name: "a", uid: "mine", generation: 7 };
    const vm = await client.create(VirtualMachine, { metadata, spec: { memory: "1Gi" }, status: { phase: "Running" } });
    expect(vm).toMatchObject({
      metadata: { generation: 1, uid: expect.not.stringMatching("mine") },
      spec: { state: "Running", cpus: 1, lifecycle: { gracePeriod: "60s" } },
      status: { phase: "Pending", observedGeneration: 0 },
    });
    expect(verdictOf(vm).state).toBe("Reconciling");
  });

  test("generateName gives each object a name of its own", async () => {
    const make = () => client.create(ConfigMap, { metadata: { namespace, generateName: "job-" } });
    const names = namesOf(await Promise.all([make(), make()]));
    expect(names).toEqual([expect.stringMatching(/^job-\w{5}$/), expect.stringMatching(/^job-\w{5}$/)]);
    expect(names[0]).not.toBe(names[1]);
  });

  test("a write that changes nothing keeps the resourceVersion", async () => {
    const made = await note("a");
    expect(await client.update(ConfigMap, made)).toEqual(made);
    expect(await client.patch(ConfigMap, made.metadata, { data: { text: "first" } })).toEqual(made);
  });

  test("a dry run of each verb answers as the write would, and stores nothing", async () => {
    const made = await note("a");
    const changed = { code: 200, body: { data: { text: "second" } } };
    const data = { text: "second" };
    expect(await call(`${maps}?dryRun=All`, { body: { metadata: { name: "b" } } })).toMatchObject({ code: 201 });
    expect(await call(`${maps}?dryRun=All`, { body: { metadata: { name: "a" } } })).toMatchObject({ code: 409 });
    expect(await call(`${maps}/a?dryRun=All`, { method: "PUT", body: { ...made, data } })).toMatchObject(changed);
    expect(await call(`${maps}/a?dryRun=All`, { ...MERGE, body: { data } })).toMatchObject(changed);
    expect(await call(`${maps}/a?dryRun=All`, { method: "DELETE" })).toMatchObject({ code: 200 });
    expect(await call(`${maps}?dryRun=All`, { method: "DELETE" })).toMatchObject({ code: 200 });
    await plane.kubectlOk(["-n", namespace, "delete", "cm", "a", "--dry-run=server"]);
    expect((await client.list(ConfigMap, { namespace })).items).toEqual([made]);
  });

  test("generation counts changes to the spec, and not to labels or status", async () => {
    const { metadata } = await settledVm("a");
    await client.patch(VirtualMachine, metadata, { metadata: { labels: { tier: "web" } } });
    const { body } = await call(`${vms}/a/status`, { ...MERGE, body: { status: { run: 5 } } });
    expect(body.metadata.generation).toBe(1);
    expect((await client.patch(VirtualMachine, metadata, { spec: { cpus: 2 } })).metadata.generation).toBe(2);
  });

  test("/status writes only the status, and the object's own path everything else", async () => {
    await settledVm("a");
    const body = { metadata: { labels: { tier: "web" } }, spec: { cpus: 4 }, status: { run: 5 } };
    const viaStatus = (await call(`${vms}/a/status`, { ...MERGE, body })).body;
    expect([viaStatus.metadata.labels, viaStatus.spec.cpus, viaStatus.status.run]).toEqual([undefined, 1, 5]);
    const direct = (await call(`${vms}/a`, { ...MERGE, body: { ...body, status: { run: 9 } } })).body;
    expect(direct).toMatchObject({ metadata: { labels: { tier: "web" } }, spec: { cpus: 4 } });
    expect(direct.status.run).not.toBe(9);
  });
});

describe("concurrent writers", () => {
  const conflict = { code: 409, reason: "Conflict" };

  test("an update, patch or deletion from an old version is refused", async () => {
    const old = await note("a");
    const { resourceVersion } = old.metadata;
    const latest = await client.patch(ConfigMap, old.metadata, { data: { text: "second" } });
    await expect(client.update(ConfigMap, { ...old, data: {} })).rejects.toMatchObject(conflict);
    await expect(client.patch(ConfigMap, old.metadata, { metadata: { resourceVersion } })).rejects.toMatchObject(
      conflict,
    );
    await expect(client.delete(ConfigMap, old.metadata, { preconditions: { resourceVersion } })).rejects.toMatchObject(
      conflict,
    );
    expect(await client.get(ConfigMap, old.metadata)).toEqual(latest);
  });

  test("a deletion that names a uid spares a later object of the same name", async () => {
    const { metadata } = await note("a");
    await client.delete(ConfigMap, metadata);
    await note("a");
    const deletion = client.delete(ConfigMap, metadata, { preconditions: { uid: metadata.uid } });
    await expect(deletion).rejects.toMatchObject(conflict);
  });

  test("of many that create one name, or update one version, exactly one wins", async () => {
    const winners = async (write: (index: number) => Promise<ConfigMap>) => {
      const lost = (error: unknown) => (isApiError(error, "Conflict", "AlreadyExists") ? [] : Promise.reject(error));
      return (await Promise.all(Array.from({ length: 10 }, (_, index) => write(index).catch(lost)))).flat();
    };
    expect(await winners(() => note("a"))).toHaveLength(1);
    const made = await client.get(ConfigMap, { namespace, name: "a" });
    const updated = await winners((index) => client.update(ConfigMap, { ...made, data: { by: `${index}` } }));
    expect(updated).toEqual([await client.get(ConfigMap, made.metadata)]);
  });

  test("patches that race are all applied", async () => {
    const { metadata } = await note("a");
    const keys = Array.from({ length: 20 }, (_, index) => `k${index}`);
    await Promise.all(keys.map((key) => client.patch(ConfigMap, metadata, { data: { [key]: "" } })));
    expect(Object.keys((await client.get(ConfigMap, metadata)).data ?? {}).sort()).toEqual([...keys, "text"].sort());
  });
});

describe("listing", () => {
  test("label selectors pick objects, for a list and for a deletion", async () => {
    await Promise.all([note("a", { tier: "web" }), note("b", { tier: "db", old: "" }), note("c")]);
    const pick = async (labelSelector: string) =>
      namesOf((await client.list(ConfigMap, { namespace, labelSelector })).items).join("");
    const selectors = ["tier=web", "tier!=web", "tier", "!tier", "tier in (web,db),!old", "tier notin (db)"];
    expect(await Promise.all(selectors.map(pick))).toEqual(["a", "bc", "ab", "c", "a", "ac"]);
    await call(`${maps}?labelSelector=tier`, { method: "DELETE" });
    expect(await pick("")).toBe("c");
  });

  test("field selectors pick objects, and one that the kind lacks is refused with those it has", async () => {
    await Promise.all([settledVm("a"), settledVm("b", { state: "Stopped" })]);
    const pick = async (fields: string) =>
      namesOf(
        (await client.list(VirtualMachine, { fieldSelector: `metadata.namespace=${namespace},${fields}` })).items,
      );
    expect(await pick("spec.state=Stopped")).toEqual(["b"]);
    expect(await pick("metadata.name!=b")).toEqual(["a"]);
    await expect(pick("spec.cpus=1")).rejects.toThrow(/not supported: spec\.cpus.*spec\.state/);
  });

  test("a namespace's list leaves out a namespace whose name begins the same", async () => {
    await client.create(Namespace, { metadata: { name: `${namespace}-2` } });
    await client.create(ConfigMap, { metadata: { namespace: `${namespace}-2`, name: "other" } });
    await note("own");
    expect(namesOf((await client.list(ConfigMap, { namespace })).items)).toEqual(["own"]);
  });

  test("the pages of a list show one moment, whatever is written between them", async () => {
    const before = await Promise.all(["a", "b", "c", "d", "e"].map((name) => note(name)));
    const first = (await call(`${maps}?limit=2`)).body;
    await client.delete(ConfigMap, { namespace, name: "c" });
    await client.patch(ConfigMap, { namespace, name: "d" }, { data: { text: "second" } });
    await note("cc");
    const second = (await call(`${maps}?limit=2&continue=${first.metadata.continue}`)).body;
    const third = (await call(`${maps}?limit=2&continue=${second.metadata.continue}`)).body;
    expect([first.items, second.items, third.items]).toEqual([before.slice(0, 2), before.slice(2, 4), before.slice(4)]);
    expect(third.metadata).toEqual({ resourceVersion: first.metadata.resourceVersion });
  });

  test("kubectl prints the kind's columns, through several pages", async () => {
    await Promise.all([settledVm("a"), settledVm("b")]);
    const table = await plane.kubectlOk(["-n", namespace, "get", "vm", "-o", "wide", "--chunk-size=1"]);
    expect(table.split("\n")).toEqual([
      expect.stringMatching(/^NAME +PHASE +NODE +ADDRESS +AGE .*CPUS +MEMORY .*MESSAGE$/),
      expect.stringMatching(/^a +Pending +<none> +<none> +\d\w+ .* 1 +128Mi +.*absent/),
      expect.stringMatching(/^b /),
    ]);
  });
});

describe("errors", () => {
  test("an invalid object gets a Status with a cause for each field", async () => {
    const spec = { cpus: 0, disks: [{ name: "root", imgae: "tiny" }] };
    const { code, body } = await call(vms, { body: { metadata: { name: "a" }, spec } });
    expect(code).toBe(422);
    expect(body).toMatchObject({ kind: "Status", status: "Failure", reason: "Invalid", code, details: { name: "a" } });
    const fields = body.details.causes.map(({ field }: { field: string }) => field);
    expect(fields.sort()).toEqual(["spec.cpus", "spec.disks[0].imgae", "spec.memory"]);
  });

  test.each([
    ["a missing object", "/b", {}, 404, 'configmaps "b" not found'],
    ["a name that is taken", "", { body: { metadata: { name: "a" } } }, 409, 'configmaps "a" already exists'],
    ["an update of nothing", "/b", { method: "PUT", body: { metadata: { name: "b" } } }, 404, "not found"],
    ["a change of name", "/a", { method: "PUT", body: { metadata: { name: "b" } } }, 400, "metadata.name"],
    ["another namespace", "", { body: { metadata: { name: "b", namespace: "default" } } }, 400, "metadata.namespace"],
    ["another kind", "", { body: { kind: "Secret", metadata: { name: "b" } } }, 422, "kind: must be"],
    ["a subresource that the kind lacks", "/a/status", {}, 404, "could not find"],
    ["a broken selector", "?labelSelector=a+in", {}, 400, "labelSelector"],
    ["a made-up page token", "?continue=x", {}, 400, "continue"],
    ["a limit that is no number", "?limit=-1", {}, 400, "limit"],
    ["a verb that the path lacks", "", { method: "PUT", body: {} }, 405, ""],
    ["a form that is not served", "", { headers: { accept: "text/html" } }, 406, "JSON"],
    ["a body of another type", "", { body: "a", headers: { "content-type": "text/csv" } }, 415, "text/csv"],
  ])("%s is a Status that says so", async (_, path, options, code, words) => {
    await note("a");
    const body = { kind: "Status", code, message: expect.stringContaining(words) };
    expect(await call(maps + path, options)).toMatchObject({ code, body });
  });

  test("a kind that the server lacks is no proof to the client that an object is absent", async () => {
    const finding = client.find({ ...ConfigMap, plural: "novelties" }, { name: "a" });
    await expect(finding).rejects.toThrow("could not find the requested resource");
  });
});

describe("the server", () => {
  const anonymously = (path: string, options?: Parameters<typeof ask>[2]) =>
    ask({ server: plane.connection.server, ca: plane.connection.ca }, path, options);

  test.each(["/healthz", "/livez", "/readyz", "/version"])("answers %s to anyone", async (path) => {
    expect((await anonymously(path)).code).toBe(200);
  });

  test("answers nothing else to a caller without credentials", async () => {
    const refusal = { code: 401, body: { kind: "Status", reason: "Unauthorized" } };
    for (const path of ["/", "/api", "/apis", "/openapi/v3", "/metrics", maps, `${maps}?watch=1`, "/nothing"]) {
      expect(await anonymously(path), path).toMatchObject(refusal);
    }
    expect(await anonymously(maps, { body: { metadata: { name: "a" } } })).toMatchObject(refusal);
  });

  test("has every kind in discovery and in OpenAPI", async () => {
    const { paths } = (await call("/openapi/v3")).body;
    for (const { group, apiVersion, kind, plural, namespaced } of kinds) {
      const path = `${group ? "apis" : "api"}/${apiVersion}`;
      const { resources } = (await call(`/${path}`)).body;
      expect(resources).toContainEqual(expect.objectContaining({ name: plural, kind, namespaced }));
      const { components } = (await call(paths[path].serverRelativeURL)).body;
      const described = { "x-kubernetes-group-version-kind": [{ group, version: "v1", kind }] };
      expect(Object.values(components.schemas), kind).toContainEqual(expect.objectContaining(described));
    }
  });

  test("tells of a change in an object's conditions in an Event", async () => {
    const vm = await settledVm("a");
    const { reason, message } = verdictOf(vm);
    const events = () => client.list(Event, { namespace, fieldSelector: `involvedObject.uid=${vm.metadata.uid}` });
    await expect.poll(events).toMatchObject({ items: [{ reason, message, count: 1 }] });
  });

  test("counts requests, objects and passes in its metrics", async () => {
    const read = async (series: string) => {
      const lines: string[] = (await call("/metrics")).body.split("\n");
      return Number(lines.find((line) => line.startsWith(`${series} `))?.slice(series.length) ?? 0);
    };
    const creates = 'skerry_api_requests_total{verb="create",resource="configmaps",code="201"}';
    const before = await read(creates);
    await note("a");
    expect(await read(creates)).toBe(before + 1);
    const { items } = await client.list(ConfigMap);
    expect(await read('skerry_api_objects{resource="configmaps"}')).toBe(items.length);
    await expect
      .poll(() => read('skerry_reconcile_seconds_count{reconciler="namespaces",result="done"}'))
      .toBeGreaterThan(0);
  });

  test("logs lines of JSON that name their component", () => {
    const lines = plane.log().trim().split("\n");
    const serving = JSON.parse(lines.find((line) => line.includes('"serving"')) ?? "{}");
    expect(serving).toMatchObject({ level: "info", component: "apiserver", timestamp: expect.any(String) });
  });
});
