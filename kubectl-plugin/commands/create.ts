import { stringify } from "yaml";
import { validate } from "../../resources/definition/validation.ts";
import { PartOfMachine } from "../../resources/machine-part-rules.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { invalidObject } from "../../runtime/writes/refusals.ts";
import { openSession } from "../session.ts";
import { printJson } from "../table.ts";
import { type VmFlags, vmFromFlags } from "../vm-from-flags.ts";

interface Flags extends VmFlags {
  kubeconfig?: string;
  context?: string;
  dryRun?: boolean;
  output?: string;
}

function print(object: object, output: string): void {
  if (output === "json") printJson(object);
  // kubectl reads YAML 1.1, where a bare `no` or `on` is no text.
  else process.stdout.write(stringify(object, { version: "1.1", lineWidth: 0 }));
}

export async function run(name: string, flags: Flags): Promise<void> {
  const { dryRun, output } = flags;
  if (output && !["yaml", "json", "name"].includes(output)) throw new Error("-o takes yaml, json or name");
  const manifest = await vmFromFlags(name, flags);
  const id = `virtualmachine.skerry.dev/${name}`;
  if (dryRun) {
    const problems = validate(flags.template ? PartOfMachine : VirtualMachine, structuredClone(manifest));
    if (problems.length > 0) throw invalidObject(VirtualMachine, name, problems);
    return output === "name" ? console.log(id) : print(manifest, output ?? "yaml");
  }
  const { client, namespace } = await openSession(flags);
  const placed = { ...manifest, metadata: { ...manifest.metadata, namespace } };
  const vm = await client.create(VirtualMachine, placed).finally(() => client.close());
  if (output && output !== "name") print(vm, output);
  else console.log(output ? id : `${id} created`);
}
