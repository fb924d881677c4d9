import { expect, test } from "vitest";
import { Namespace } from "../../resources/core/namespace.ts";
import type { MachinePart } from "../../resources/machine-part.ts";
import { Template } from "../../resources/template.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { fixedView, sample } from "../fixed-view.ts";
import { created, updated } from "./lifecycle.ts";

const metadata = { name: "web", namespace: "default" };
const ROOT = { name: "root", image: "tiny", size: "1Gi" };

function make(parts: MachinePart[], own: unknown = {}): VirtualMachine {
  const templates = parts.map((virtualMachine, index) =>
    sample(Template, { metadata: { name: `t${index}` }, spec: { virtualMachine } }),
  );
  const spec = { templates: templates.map(({ metadata }) => metadata.name), ...(own as object) };
  const catalogue = fixedView([...templates, sample(Namespace, { metadata: { name: "default" } })]);
  return created(VirtualMachine, { metadata, spec }, "u", 0, catalogue).object as VirtualMachine;
}

test.each<[string, MachinePart[], MachinePart, object]>([
  ["a later Template overrides an earlier", [{ cpus: 2 }, { cpus: 4 }], {}, { cpus: 4 }],
  ["a Template that is silent hides nothing behind a default", [{ cpus: 2 }, { firmware: "efi" }], {}, { cpus: 2 }],
  ["the VM overrides a Template, even with the default", [{ cpus: 2 }], { cpus: 1 }, { cpus: 1 }],
  [
    "groups combine field by field",
    [{ lifecycle: { gracePeriod: "5s" } }],
    { lifecycle: { onCrash: "Stop" } },
    { lifecycle: { gracePeriod: "5s", onCrash: "Stop", onGuestShutdown: "Stop" } },
  ],
  [
    "disks combine by name, and the boot disk stays first",
    [{ disks: [ROOT] }, { disks: [{ name: "log", size: "2Gi" }] }],
    { disks: [{ name: "data", size: "3Gi" }] },
    { disks: [ROOT, { name: "log", size: "2Gi" }, { name: "data", size: "3Gi" }] },
  ],
  [
    "a disk's field is overridden",
    [{ disks: [ROOT] }],
    { disks: [{ name: "root", size: "9Gi" }] },
    { disks: [{ ...ROOT, size: "9Gi" }] },
  ],
  [
    "a Volume replaces an inline disk",
    [{ disks: [ROOT] }],
    { disks: [{ name: "root", volume: "v" }] },
    { disks: [{ name: "root", volume: "v" }] },
  ],
  [
    "an inline disk replaces a Volume",
    [{ disks: [{ name: "root", volume: "v" }] }],
    { disks: [ROOT] },
    { disks: [ROOT] },
  ],
  [
    "an empty list of cards gives none",
    [{ interfaces: [{ network: "prod" }] }],
    { interfaces: [] },
    { interfaces: [] },
  ],
  [
    "a Secret replaces inline user-data",
    [{ cloudInit: { hostname: "a", userData: "#cloud-config\nruncmd: []\n" } }],
    { cloudInit: { userDataSecret: { name: "s" } } },
    { cloudInit: { hostname: "a", userDataSecret: expect.objectContaining({ name: "s" }) } },
  ],
])("%s", (_, parts, own, expected) => {
  expect(make([{ memory: "1Gi" }, ...parts], own).spec).toEqual(expect.objectContaining(expected));
});

test.each([
  [{ disks: "root" }, /spec\.disks: /],
  [{ disks: [null, 7] }, /spec\.disks\[0\]: /],
  [{ cloudInit: [] }, /spec\.cloudInit: /],
  [{ templates: "t0" }, /spec\.templates: /],
  [{ templates: ["t0", "t9"] }, /spec\.templates\[1\]: namespace default can use no Template "t9"/],
])("%j is refused by its field", (own, refusal) => {
  expect(() => make([{ memory: "1Gi", disks: [ROOT] }], own)).toThrow(refusal);
});

test("an inherited disk is taken out only together with the list of Templates", () => {
  const vm = make([{ memory: "1Gi", disks: [ROOT] }]);
  const edit = (spec: object) => updated(VirtualMachine, vm, { ...vm, spec: { ...vm.spec, ...spec } }).object;
  expect(edit({ disks: [] })).toEqual(vm);
  expect(edit({ disks: [], templates: null })).toMatchObject({ spec: { memory: "1Gi", disks: [] } });
  expect(() => edit({ templates: ["other"] })).toThrow("can only be removed");
});
