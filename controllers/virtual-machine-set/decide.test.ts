import { expect, test } from "vitest";
import { conditionsOf, ready, stalled } from "../../resources/definition/conditions.ts";
import { memberOf, REVISION, revisionOf } from "../../resources/set-members.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineSet } from "../../resources/virtual-machine-set.ts";
import { sample } from "../../runtime/fixed-view.ts";
import { decide } from "./decide.ts";

const setOf = (disposableDisks: boolean, spec: object = { memory: "1Gi", disks: [{ name: "root", size: "1Gi" }] }) =>
  sample(VirtualMachineSet, { metadata: { name: "w" }, spec: { replicas: 3, disposableDisks, template: { spec } } });

/** A letter for each VM: n is new and o outdated, capital where it is not Ready; x is being deleted. */
function outcome(set: VirtualMachineSet, letters: string, ownsVolumes = false): string {
  const members = [...letters].map((letter, number) => {
    const { metadata, spec } = memberOf(set, `w-${number}`);
    const conditions = conditionsOf(/[NO]/.test(letter) ? stalled("Broken", "no Image") : ready("Running"));
    const vm = sample(VirtualMachine, { metadata, spec, status: { observedGeneration: 1, conditions } });
    if (/[oOx]/.test(letter)) vm.metadata.labels = { [REVISION]: "old" };
    if (letter === "x") vm.metadata.deletionTimestamp = vm.metadata.creationTimestamp;
    return vm;
  });
  const exists = (name: string) => members.some(({ metadata }) => metadata.name === name);
  const { steps, verdict } = decide(set, { members, exists, ownsVolumes: () => ownsVolumes });
  const told = steps.map((one) => `${one.step} ${one.step === "Create" ? one.name : one.vm.metadata.name}`);
  return told.join(", ") || `${verdict.state} ${verdict.reason}`;
}

test.each([
  ["n", "Create w-1, Create w-2"],
  ["nnn", "Ready Ready"],
  ["nnnn", "Delete w-3"],
  ["ooo", "Delete w-2"],
  ["oox", "Reconciling Replacing"],
  ["oo", "Create w-2"],
  ["ooN", "Stalled Replacing"],
  ["oon", "Delete w-1"],
  ["oOo", "Delete w-1"],
  ["OOx", "Stalled Replacing"],
])("with disposable disks, %s leads to: %s", (letters, expected) => {
  expect(outcome(setOf(true), letters)).toBe(expected);
});

test("without consent no step destroys a disk, UEFI variables or a Volume that the spec no longer shows", () => {
  const diskless = setOf(false, { memory: "1Gi" });
  expect(outcome(setOf(false), "ooO")).toBe("Stalled WouldDestroyDisks");
  expect(outcome(setOf(false), "nnnn")).toBe("SetAside w-3");
  expect(outcome(setOf(false, { memory: "1Gi", firmware: "efi" }), "ooo")).toBe("Stalled WouldDestroyDisks");
  expect(outcome(diskless, "ooo", true)).toBe("Stalled WouldDestroyDisks");
  expect(outcome(diskless, "ooo")).toBe("Delete w-2");
});

test("a template's hash is the same in every release, and in any order of its fields", () => {
  expect(revisionOf(setOf(true, { cpus: 2, memory: "1Gi" }))).toBe("26d2dd1605");
  expect(revisionOf(setOf(false, { memory: "1Gi", cpus: 2 }))).toBe("26d2dd1605");
});
