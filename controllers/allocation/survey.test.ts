import fc from "fast-check";
import { expect, test } from "vitest";
import { report } from "../../placement/allocation/report.ts";
import { allocation, provider } from "../../placement/allocation/samples.ts";
import { Survey } from "../../placement/allocation/survey.ts";
import { Allocation } from "../../resources/allocation.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Provider } from "../../resources/provider.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import { sample } from "../../runtime/fixed-view.ts";
import { booksOf } from "../books.ts";
import { clusterWith, sampleRun, sampleVm } from "../virtual-machine/samples.ts";

const vm = sampleVm();
const run = sampleRun(vm);
const disks = [{ name: "data", volume: "data", type: "Disk", bus: "virtio" }] as typeof run.spec.machine.disks;
const volume = (size: string) =>
  sample(Volume, { metadata: { name: "data" }, spec: { size }, status: { nodeName: "n1" } });
const holding = (memory: string) =>
  allocation({}, [{ parts: [{ from: "node", provider: "node.n1", amounts: { memory } }] }]);

const OBJECTS: [Kind, Resource][] = [
  [VirtualMachine, vm],
  [VirtualMachineInstance, run],
  [VirtualMachineInstance, { ...run, spec: { ...run.spec, machine: { ...run.spec.machine, disks } } } as Resource],
  [Volume, volume("1Gi")],
  [Volume, volume("2Gi")],
  [Allocation, holding("1Gi")],
  [Allocation, holding("2Gi")],
  [Provider, provider("node.n1", { overcommit: { cpu: 2 } })],
];

test("after any changes it agrees with the books and with a fresh survey, and has named each key that changed", () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.constantFrom(...OBJECTS), fc.nat(3)), { minLength: 8 }), (changes) => {
      const [books, survey] = [booksOf(clusterWith()), new Survey()];
      for (const [[kind, object], dice] of changes) {
        if (dice > 0) books.set(kind, object);
        else books.remove(kind, object.metadata);
        const before = new Map(survey.facts);
        const touched = survey.update(books);
        const fresh = new Survey();
        fresh.update(books);
        expect(survey.facts).toEqual(fresh.facts);
        const changed = [...before.keys(), ...survey.facts.keys()].filter(
          (key) => before.get(key) !== survey.facts.get(key),
        );
        expect(changed.filter((key) => !touched.has(key))).toEqual([]);

        const rows = report(survey.facts, { by: "location" });
        const used = (resource: string) => rows.find((row) => row.resource === resource)?.used ?? 0;
        expect(used("memory")).toBe(books.fleet.roomOn("n1")?.used.memory);
        expect(used("storage")).toBe(books.fleet.spaceIn("default", "n1").used);
      }
    }),
    { seed: 3, numRuns: 30 },
  );
});
