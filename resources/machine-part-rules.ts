import type { Kind, Problem } from "./definition/kind.ts";
import { validate } from "./definition/validation.ts";
import { type MachinePart, machinePart } from "./machine-part.ts";
import { VirtualMachine } from "./virtual-machine.ts";

/** What a VM would be refused for. Of a part that is not `whole`, only what no other part could put right. */
export function machinePartProblems(path: string, part: MachinePart, { whole }: { whole: boolean }): Problem[] {
  const { apiVersion, kind } = VirtualMachine;
  const { memory = "1Gi", interfaces, cloudInit } = part;
  const spec = structuredClone(whole ? part : { memory, interfaces, cloudInit });
  return validate(VirtualMachine, { apiVersion, kind, metadata: { name: "part" }, spec }).map((problem) => ({
    ...problem,
    field: problem.field.replace(/^spec/, path),
  }));
}

/** A VirtualMachine whose Templates are not known, so that only its own fields can be checked. */
export const PartOfMachine: Kind = {
  ...VirtualMachine,
  schema: { ...VirtualMachine.schema, properties: { ...VirtualMachine.schema.properties, spec: machinePart("") } },
  validate: (vm) => machinePartProblems("spec", (vm as VirtualMachine).spec, { whole: false }),
};
