import { ResourceQuota } from "../../resources/core/resource-quota.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { Fence } from "../../resources/fence.ts";
import { Image } from "../../resources/image.ts";
import { Network } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { mapAtOnce } from "../../runtime/at-once.ts";
import { patientClient } from "../../runtime/patient-client.ts";
import { type DataFormat, printData } from "../output.ts";
import { Readable } from "../readable.ts";
import type { Session } from "../session.ts";
import { type Finding, limitsOf, volumesOf } from "../why/chain.ts";
import { type Explanation, explain } from "../why/explain.ts";
import { coloured, oneLine, wrapped } from "../words.ts";

interface Flags {
  selector?: string;
  allNamespaces?: boolean;
  output?: DataFormat;
}

export async function run(session: Session, names: string[], flags: Flags): Promise<void> {
  const { client, clock } = session;
  const namespace = flags.allNamespaces ? undefined : session.namespace;
  const sight = new Readable(patientClient(client, clock));
  const vms =
    names.length > 0
      ? await mapAtOnce(names, (name) => get(session, name, sight))
      : (await client.list(VirtualMachine, { namespace, labelSelector: flags.selector })).items.filter(
          ({ spec, status }) => status.phase !== "Running" && (spec.state === "Running" || flags.selector),
        );
  if (vms.length > 0) await gather(vms, sight);
  const explanations = vms.map((vm) => explain(vm, sight));

  if (flags.output) return printData(names.length === 1 ? explanations[0] : { items: explanations }, flags.output);
  if (vms.length === 0)
    return console.log(`No VM ${namespace ? `in namespace ${namespace} ` : ""}is kept from running.`);
  console.log(explanations.map((one) => describe(one, flags.allNamespaces ? `${one.namespace}/` : "")).join("\n\n"));
}

/** A VM over quota is never stored, so that is the answer to why it does not run. */
async function get({ client, namespace }: Session, name: string, sight: Readable): Promise<VirtualMachine> {
  return client.get(VirtualMachine, { namespace, name }).catch(async (error) => {
    if (!isApiError(error, "NotFound")) throw error;
    await sight.listIn([ResourceQuota], namespace);
    const limits = sight.all(ResourceQuota).flatMap(limitsOf);
    if (limits.length > 0)
      error.message += `. A VM that exceeds a quota is not created; in use here: ${limits.map(({ text }) => text).join(", ")}`;
    throw error;
  });
}

async function gather(vms: VirtualMachine[], sight: Readable): Promise<void> {
  const namespaces = [...new Set(vms.map(({ metadata }) => metadata.namespace ?? ""))];
  await Promise.all([
    sight.list([Image, Pool, Network, Fence], []),
    mapAtOnce(namespaces, (namespace) => sight.listIn([ResourceQuota], namespace)),
    mapAtOnce(vms, async (vm) => {
      const { instance, nodeName } = vm.status;
      const { namespace } = vm.metadata;
      const find = (kind: Kind, name?: string) =>
        name && sight.find(kind, { name, namespace: kind.namespaced ? namespace : undefined });
      const volumes = volumesOf(vm).map((name) => find(Volume, name));
      await Promise.all([find(Node, nodeName), find(VirtualMachineInstance, instance), ...volumes]);
    }),
  ]);
}

const MARKS = {
  OK: ["green", "ok"],
  Waiting: ["yellow", "waiting"],
  Blocked: ["red", "blocked"],
  Hidden: ["dim", "unknown"],
  Later: ["dim", "-"],
} as const satisfies Record<Finding["state"], unknown>;

function describe({ summary, chain, advice }: Explanation, prefix: string): string {
  const rows = chain.map(({ link, state, message }) => {
    const [colour, mark] = MARKS[state];
    return `  ${link.padEnd(11)}${coloured(colour, mark)}${" ".repeat(9 - mark.length)}${wrapped(oneLine(message), 22)}`.trimEnd();
  });
  const todo = advice.length > 0 ? ["", "What to do:", ...advice.map((line) => `  ${oneLine(line)}`)] : [];
  return [coloured("bold", prefix + oneLine(summary)), "", ...rows, ...todo].join("\n");
}
