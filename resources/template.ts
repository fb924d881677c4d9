import { defineSkerryKind, type ObjectOf } from "./definition/kind.ts";
import { namespaceSelector } from "./definition/selector.ts";
import { machinePart } from "./machine-part.ts";
import { machinePartProblems } from "./machine-part-rules.ts";

export const Template = defineSkerryKind({
  kind: "Template",
  plural: "templates",
  description: "A part of a VM, which VMs name in spec.templates. Editing or deleting it changes no VM that exists.",
  namespaced: false,
  spec: {
    virtualMachine: machinePart("Any fields of a VirtualMachine's spec, except `templates`.", "templates"),
    namespaceSelector,
  },
  status: {},
  columns: [{ name: "Sets", value: ({ spec }) => Object.keys(spec.virtualMachine).join(",") }],
  validate: ({ spec }) => machinePartProblems("spec.virtualMachine", spec.virtualMachine, { whole: false }),
});
export type Template = ObjectOf<typeof Template>;
