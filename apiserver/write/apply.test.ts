import fc from "fast-check";
import { expect, test } from "vitest";
import { ConfigMap } from "../../resources/core/config-map.ts";
import { Lease } from "../../resources/core/lease.ts";
import { Secret } from "../../resources/core/secret.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { ApiError, isApiError } from "../../runtime/api-error.ts";
import type { Fields } from "../../runtime/documents/document.ts";
import { createdByApply, updatedByApply } from "../../runtime/writes/apply.ts";
import { pathsIn } from "../../runtime/writes/field-set.ts";
import { created, updated } from "../../runtime/writes/lifecycle.ts";
import { managersOf } from "../../runtime/writes/managers.ts";
import { withUpdateRecorded } from "../../runtime/writes/ownership.ts";
import { mergePatch } from "../patch/merge-patch.ts";

const seeded = { seed: 1, numRuns: 300 };

/** One object, and the writes that clients make to it. */
function subject<T extends Resource>(kind: Kind<T>) {
  let stored: Resource | undefined;
  let second = 0;
  const author = (manager: string, subresource?: string) => ({
    manager,
    subresource,
    internal: manager === "skerry",
    time: new Date(1000 * second++).toISOString(),
  });
  return {
    get object() {
      return stored as T;
    },
    apply(manager: string, fields: Fields, { force = false, subresource = undefined as string | undefined } = {}) {
      const configuration = { ...fields, metadata: { ...(fields.metadata as Fields), name: "web" } };
      const application = { configuration, author: author(manager, subresource), force };
      stored = (stored ? updatedByApply(kind, stored, application) : createdByApply(kind, application, "uid", 0))
        .object;
      return stored as T;
    },
    patch(manager: string, patch: Fields, subresource?: string) {
      const previous = stored;
      const written = mergePatch(previous ?? { metadata: { name: "web" } }, patch) as Fields;
      const next = (previous ? updated(kind, previous, written, subresource) : created(kind, written, "uid", 0)).object;
      stored = withUpdateRecorded(kind, { previous, next, written }, author(manager, subresource));
      return stored as T;
    },
    owners: () =>
      Object.fromEntries(managersOf(stored).map(({ manager, fieldsV1 }) => [manager, [...pathsIn(fieldsV1)].sort()])),
  };
}

const disk = (name: string, size = "1Gi") => ({ name, size });
const spec = (fields: Fields = {}) => ({ spec: { memory: "1Gi", ...fields } });
const disksOf = (vm: VirtualMachine) => vm.spec.disks.map(({ name }) => name);

test("an apply owns what it names, in Kubernetes' form, and no default", () => {
  const vm = subject(VirtualMachine).apply("git", { ...spec({ disks: [disk("root")] }), status: { phase: "Running" } });
  expect(vm.status.phase).toBe("Pending");
  expect(vm.metadata.managedFields).toEqual([
    {
      manager: "git",
      operation: "Apply",
      apiVersion: "skerry.dev/v1",
      time: expect.any(String),
      fieldsType: "FieldsV1",
      fieldsV1: {
        "f:spec": { "f:memory": {}, "f:disks": { 'k:{"name":"root"}': { ".": {}, "f:name": {}, "f:size": {} } } },
      },
    },
  ]);
});

test("a create owns no default either", () => {
  const vm = subject(VirtualMachine);
  vm.patch("script", spec());
  vm.apply("git", { spec: { state: "Stopped" } });
  expect(vm.owners()).toEqual({ script: [".spec.memory"], git: [".spec.state"] });
});

test("changing another's field is a conflict that names the field and its owner, until it is forced", () => {
  const vm = subject(VirtualMachine);
  vm.apply("git", spec({ disks: [disk("root")] }));
  const grown = { spec: { disks: [disk("root", "2Gi")] } };
  expect(() => vm.apply("ops", grown)).toThrow('1 conflict: conflict with "git": .spec.disks[name="root"].size');
  expect(vm.apply("ops", grown, { force: true }).spec.disks).toEqual(grown.spec.disks);
  expect(vm.owners().git).toEqual(['.spec.disks[name="root"]', '.spec.disks[name="root"].name', ".spec.memory"]);
});

test("an update takes a field without asking, and the next apply conflicts with it", () => {
  const vm = subject(VirtualMachine);
  vm.apply("git", spec({ cpus: 2 }));
  vm.patch("edit", { spec: { cpus: 4 } });
  expect(() => vm.apply("git", spec({ cpus: 2 }))).toThrow('conflict with "edit" using skerry.dev/v1: .spec.cpus');
  expect(vm.apply("git", spec()).spec.cpus).toBe(4);
});

test("a field that two apply alike stays until both have dropped it, and then has its default", () => {
  const vm = subject(VirtualMachine);
  vm.apply("git", spec({ cpus: 2 }));
  vm.apply("ops", { spec: { cpus: 2 } });
  expect(vm.apply("git", spec()).spec.cpus).toBe(2);
  expect(vm.apply("ops", {}).spec.cpus).toBe(1);
  expect(vm.owners()).toEqual({ git: [".spec.memory"] });
});

test("a dropped group goes together with the defaults inside it", () => {
  const vm = subject(VirtualMachine);
  vm.apply("git", spec({ cpus: 2, cpu: { topology: { sockets: 2 } } }));
  expect(vm.apply("git", spec({ cpus: 2 })).spec).not.toHaveProperty("cpu");
});

test("disks merge by name, and one that another adds never comes before the one that boots", () => {
  const vm = subject(VirtualMachine);
  vm.apply("git", spec({ disks: [disk("root"), disk("logs")] }));
  expect(disksOf(vm.apply("ops", { spec: { disks: [disk("data")] } }))).toEqual(["root", "logs", "data"]);
  expect(disksOf(vm.apply("git", spec({ disks: [disk("new"), disk("root")] })))).toEqual(["new", "root", "data"]);
  expect(disksOf(vm.apply("git", spec()))).toEqual(["data"]);
});

test("a list without keys is owned as a whole, and the defaults of its items make no conflict", () => {
  const vm = subject(VirtualMachine);
  vm.apply("git", spec({ interfaces: [{ network: "default" }] }));
  vm.apply("ops", { spec: { interfaces: [{}] } });
  expect(() => vm.apply("ops", { spec: { interfaces: [] } })).toThrow('"git": .spec.interfaces');
});

test.each([
  [[{ size: "1Gi" }], "spec.disks[0].name: is required"],
  [[disk("a"), disk("a")], '"a" is used twice'],
])("the list %j is refused in the words of validation", (disks, message) => {
  const vm = subject(VirtualMachine);
  vm.apply("git", spec());
  expect(() => vm.apply("git", spec({ disks }))).toThrow(message);
});

test("dropping a finalizer leaves Skerry's own, also during a deletion", () => {
  const vm = subject(VirtualMachine);
  vm.apply("git", { ...spec(), metadata: { finalizers: ["example.com/hold"] } });
  vm.object.metadata.deletionTimestamp = "2030-01-01T00:00:00Z";
  expect(vm.apply("git", spec()).metadata.finalizers).toEqual(["skerry.dev/cleanup"]);
});

test("a key that is dropped from stringData leaves the Secret", () => {
  const secret = subject(Secret);
  secret.apply("git", { stringData: { old: "1", kept: "2" } });
  expect(secret.apply("git", { stringData: { kept: "2" } }).data).toEqual({ kept: "Mg==" });
  expect(() => secret.apply("ops", { data: { kept: "Mw==" } })).toThrow('"git": .data.kept');
});

test("Skerry's own heartbeats and statuses carry no managers", () => {
  const lease = subject(Lease);
  lease.patch("skerry", { spec: { holderIdentity: "n1" } });
  expect(lease.patch("skerry", { spec: { holderIdentity: "n2" } }).metadata).not.toHaveProperty("managedFields");
  const vm = subject(VirtualMachine);
  vm.apply("git", spec());
  vm.patch("skerry", { status: { phase: "Running" } }, "status");
  expect(vm.owners()).toEqual({ git: [".spec.memory"] });
});

test("what Skerry wrote without a record still conflicts, but its defaults do not", () => {
  const node = subject(Node);
  node.patch("skerry", { spec: { role: "Coordinator" } });
  expect(() => node.apply("git", { spec: { role: "Hypervisor" } })).toThrow('"before-first-apply"');
  expect(node.apply("git", { spec: { reservedMemory: "2Gi" } }).spec.role).toBe("Coordinator");
});

test("a status is managed apart from the spec, with conditions merged by type", () => {
  const vm = subject(VirtualMachine);
  const onStatus = { subresource: "status" };
  const condition = (type: string) => ({ spec: { cpus: 8 }, status: { conditions: [{ type, status: "True" }] } });
  const types = () => vm.object.status.conditions.map(({ type }) => type);
  vm.apply("git", spec());
  expect(() => vm.apply("git", condition("Ready"), onStatus)).toThrow('"skerry" with subresource "status"');
  vm.apply("git", condition("BackedUp"), onStatus);
  vm.patch("skerry", { status: { phase: "Running" } }, "status");
  expect(types()).toEqual(["Ready", "Reconciling", "Stalled", "BackedUp"]);
  expect(() => vm.apply("git", { status: { phase: "Failed" } }, onStatus)).toThrow(".status.phase");
  vm.apply("git", {}, onStatus);
  expect(types()).toEqual(["Ready", "Reconciling", "Stalled"]);
  expect(vm.object.spec).toMatchObject({ cpus: 1, memory: "1Gi" });
});

test("a client may rewrite the managers, leave them out, or clear them with one empty entry", () => {
  const map = subject(ConfigMap);
  const [entry] = map.apply("git", { data: { a: "1" } }).metadata.managedFields ?? [];
  map.patch("edit", { metadata: { managedFields: [{ ...entry, manager: "flux" }] } });
  map.patch("edit", { metadata: { managedFields: null } });
  expect(map.owners()).toEqual({ flux: [".data.a"] });
  expect(map.patch("edit", { metadata: { managedFields: [{}] } }).metadata).not.toHaveProperty("managedFields");
});

test("the oldest of many updaters are merged, and too many appliers are refused", () => {
  const map = subject(ConfigMap);
  for (let index = 0; index < 12; index++) map.patch(`m${index}`, { data: { [`k${index}`]: "" } });
  expect(Object.keys(map.owners())).toHaveLength(10);
  expect(map.owners()["ancient-changes"]).toEqual([".data.k0", ".data.k1", ".data.k2"]);
  for (let index = 0; index < 90; index++) map.apply(`a${index}`, { data: { shared: "" } });
  expect(() => map.apply("last", { data: { shared: "" } })).toThrow("more than 100 managers");
});

test("an object with too many fields cannot be applied, and an update stores it without managers", () => {
  const map = subject(ConfigMap);
  const data = Object.fromEntries(Array.from({ length: 10_001 }, (_, index) => [`k${index}`, ""]));
  map.apply("git", { data: { a: "" } });
  expect(() => map.apply("git", { data })).toThrow("more than 10000 fields");
  expect(map.patch("script", { data }).metadata).not.toHaveProperty("managedFields");
});

const manager = fc.constantFrom("a", "b", "c");

test("any turns of forced applies agree with a plain model of who holds which label and disk", () => {
  const names = fc.uniqueArray(fc.constantFrom("w", "x", "y", "z"));
  const turns = fc.array(fc.record({ manager, labels: names, value: fc.constantFrom("1", "2"), disks: names }));
  const property = fc.property(turns, (sequence) => {
    const vm = subject(VirtualMachine);
    vm.apply("base", spec());
    const model = new Map<string, { labels: Map<string, string>; disks: string[] }>();
    for (const { manager, labels, value, disks } of sequence) {
      for (const held of model.values())
        for (const key of labels) if (held.labels.get(key) !== value) held.labels.delete(key);
      const mine = new Map(labels.map((key) => [key, value]));
      model.set(manager, { labels: mine, disks });
      const fields = {
        metadata: { labels: Object.fromEntries(mine) },
        spec: { disks: disks.map((name) => disk(name)) },
      };
      const result = vm.apply(manager, fields, { force: true });
      const all = [...model.values()];
      expect(result.metadata.labels ?? {}).toEqual(Object.fromEntries(all.flatMap((held) => [...held.labels])));
      expect(new Set(disksOf(result))).toEqual(new Set(all.flatMap((held) => held.disks)));
      expect(disksOf(result).filter((name) => (disks as string[]).includes(name))).toEqual(disks);
      expect(vm.apply(manager, fields)).toStrictEqual(result);
    }
  });
  fc.assert(property, { ...seeded, numRuns: 60 });
});

test("any configuration or list of managers gives an object or a refusal, and leaves the stored object alone", () => {
  const junk = fc.jsonValue({ maxDepth: 2 });
  const or = <T>(shaped: fc.Arbitrary<T>) => fc.oneof({ weight: 5, arbitrary: shaped }, { weight: 1, arbitrary: junk });
  const some = (fields: Record<string, fc.Arbitrary<unknown>>) => fc.record(fields, { requiredKeys: [] });
  const word = fc.constantFrom("root", "data", "__proto__", "constructor");
  const step = fc.constantFrom(".", "f:spec", "f:disks", "f:memory", 'k:{"name":"root"}', "k:{", "v:", "__proto__");
  const fieldsV1 = fc.object({ key: step, maxDepth: 3, values: [junk, fc.constant({})] });
  const managedFields = fc.array(some({ manager, operation: fc.constantFrom("Apply", "Update"), fieldsV1 }), {
    maxLength: 3,
  });
  const body = some({
    metadata: some({ labels: or(fc.dictionary(word, or(word))), finalizers: or(fc.array(or(word), { maxLength: 2 })) }),
    spec: or(some({ cpu: or(some({ model: or(word) })), disks: or(fc.array(or(word.map(disk)), { maxLength: 2 })) })),
    status: or(
      some({ conditions: or(fc.array(some({ type: or(word), status: fc.constant("True") }), { maxLength: 2 })) }),
    ),
  });
  const subresource = fc.constantFrom(undefined, "status");
  let accepted = 0;
  const property = fc.property(fc.array(fc.tuple(manager, body, subresource, managedFields)), (sequence) => {
    const vm = subject(VirtualMachine);
    vm.apply("base", spec({ disks: [disk("root")] }));
    for (const [name, fields, subresource, managers] of sequence) {
      for (const write of [
        () => vm.apply(name, fields, { subresource }),
        () => vm.patch(name, { metadata: { managedFields: managers } }),
      ]) {
        const [before, copy] = [vm.object, JSON.stringify(vm.object)];
        try {
          write();
          accepted++;
        } catch (error) {
          expect(error).toBeInstanceOf(ApiError);
          expect(isApiError(error, "Invalid", "Conflict")).toBe(true);
        }
        expect(JSON.stringify(before)).toBe(copy);
      }
    }
  });
  fc.assert(property, { ...seeded, numRuns: 60 });
  expect(accepted).toBeGreaterThan(50);
});
