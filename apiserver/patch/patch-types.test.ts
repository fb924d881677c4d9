import fc from "fast-check";
import { expect, test } from "vitest";
import type { JsonSchema } from "../../resources/definition/published-schema.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { jsonPatch } from "./json-patch.ts";
import { mergePatch } from "./merge-patch.ts";
import { patchTypes } from "./patch-types.ts";
import { strategicMergePatch } from "./strategic-merge-patch.ts";

const seeded = { seed: 1, numRuns: 500 };
const schema = VirtualMachine.schema as JsonSchema;
const [root, data] = [
  { name: "root", size: "1Gi" },
  { name: "data", size: "2Gi" },
];
const vm = { metadata: { finalizers: ["a", "b"] }, spec: { cpus: 1, disks: [root, data], bootOrder: ["root"] } };

test.each<[string, object, object]>([
  [
    "merges a disk by its name",
    { disks: [{ name: "data", size: "3Gi" }] },
    { disks: [root, { ...data, size: "3Gi" }] },
  ],
  ["puts a new disk last", { disks: [{ name: "new" }] }, { disks: [root, data, { name: "new" }] }],
  ["deletes a disk", { disks: [{ name: "root", $patch: "delete" }] }, { disks: [data] }],
  ["replaces the list on request", { disks: [{ $patch: "replace" }, data] }, { disks: [data] }],
  ["orders the disks", { "$setElementOrder/disks": [{ name: "data" }, { name: "root" }] }, { disks: [data, root] }],
  ["replaces a list that has no key", { bootOrder: ["data"] }, { bootOrder: ["data"] }],
  ["removes a field that is null", { cpus: null }, { cpus: undefined }],
  ["keeps only the retained keys", { $retainKeys: ["cpus"] }, { disks: undefined, bootOrder: undefined }],
])("a strategic patch %s", (_name, patch, changed) => {
  expect(strategicMergePatch(vm, { spec: patch }, schema)).toEqual({ ...vm, spec: { ...vm.spec, ...changed } });
});

test("a strategic patch adds to finalizers and takes from them", () => {
  const metadata = { finalizers: ["c", "b"], "$deleteFromPrimitiveList/finalizers": ["a"] };
  expect(strategicMergePatch(vm, { metadata }, schema)).toEqual({ ...vm, metadata: { finalizers: ["b", "c"] } });
});

test.each([
  [[{ op: "test", path: "/spec/cpus", value: 2 }], "the value there is another"],
  [[{ op: "remove", path: "/spec/disks/2" }], "the object has no /spec/disks/2"],
  [[{ op: "add", path: "/constructor/prototype/x", value: 1 }], "the object has no /constructor/prototype"],
  [[{ op: "add", path: "spec" }], "operation 1 of the patch needs"],
  [Array(40).fill({ op: "copy", from: "/spec", path: "/spec/disks/-" }), "copy less"],
])("the JSON patch %# is refused with its cause", (patch, message) => {
  expect(() => jsonPatch(vm, patch)).toThrow(message);
});

const key = fc.constantFrom(
  ...["spec", "metadata", "disks", "finalizers", "name", "0", "-", "length", "__proto__", "constructor", "prototype"],
  ...["$patch", "$retainKeys", "$setElementOrder/disks", "$deleteFromPrimitiveList/finalizers"],
);
const leaf = fc.constantFrom(null, 1, true, "root", "a", "delete", "replace");
const value = fc.anything({ key, values: [leaf], maxDepth: 4, maxKeys: 3 });
const pointer = fc.oneof(
  fc.constantFrom("", "/spec", "/spec/disks", "/spec/disks/0", "/spec/disks/-"),
  fc.array(key, { maxLength: 3 }).map((steps) => steps.map((step) => `/${step}`).join("")),
);
const op = fc.constantFrom("add", "remove", "replace", "move", "copy", "test", "_get");
const operations = fc.array(fc.record({ op, path: pointer, from: pointer, value }), { maxLength: 3 });
const aimed = fc.record({ spec: fc.record({ disks: fc.array(value, { maxLength: 3 }) }), metadata: value });

test.each([...patchTypes])("any %s gives JSON or a refusal, and changes nothing else", (_type, patched) => {
  const before = JSON.stringify(vm);
  const builtIn = () => [Object, Object.prototype, Array.prototype].map((each) => Reflect.ownKeys(each).length);
  const untouched = builtIn();
  const property = fc.property(fc.oneof(value, operations, aimed), (patch) => {
    const sent = JSON.stringify(patch);
    try {
      JSON.stringify(patched(vm, patch, schema));
    } catch (error) {
      expect(error).toBeInstanceOf(ApiError);
    }
    expect([JSON.stringify(vm), JSON.stringify(patch), builtIn()]).toEqual([before, sent, untouched]);
  });
  fc.assert(property, seeded);
});

test("a merge patch that is applied again changes nothing", () => {
  const property = fc.property(value, value, (current, patch) => {
    const once = mergePatch(current, patch);
    expect(JSON.stringify(mergePatch(once, patch))).toBe(JSON.stringify(once));
  });
  fc.assert(property, seeded);
});
