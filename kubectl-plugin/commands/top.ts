import { json } from "node:stream/consumers";
import { isReady } from "../../resources/definition/conditions.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { keyOf, type Resource } from "../../resources/definition/metadata.ts";
import type { NodeGuestsUsage, UsageSample, VirtualMachineUsage } from "../../resources/guest-usage.ts";
import { Node } from "../../resources/node.ts";
import { some } from "../../resources/values/lists.ts";
import { bytesOf, Mi } from "../../resources/values/size.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { mapAtOnce } from "../../runtime/at-once.ts";
import { type Client, pathOf } from "../../runtime/client.ts";
import { seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { patientClient } from "../../runtime/patient-client.ts";
import { type DataFormat, printData } from "../output.ts";
import type { Session } from "../session.ts";
import { printTable } from "../table.ts";
import { percent, roughly } from "../words.ts";

export interface Flags {
  selector?: string;
  allNamespaces?: boolean;
  sortBy: keyof typeof MEASURES | "name";
  headers: boolean;
  output?: DataFormat | "wide";
}

/** Up to so many VMs are asked for one by one. For more, each node is asked once. */
const FEW = 4;

type Use = Partial<UsageSample>;

const MEASURES = {
  cpu: (use: Use) => use.cpuMillis ?? -1,
  memory: (use: Use) => use.memoryBytes ?? -1,
  disk: (use: Use) => (use.diskReadBytesPerSecond ?? -1) + (use.diskWriteBytesPerSecond ?? 0),
  network: (use: Use) => (use.networkReceiveBytesPerSecond ?? -1) + (use.networkTransmitBytesPerSecond ?? 0),
};

const sorted = <T extends Use>(rows: T[], { sortBy }: Flags) =>
  sortBy === "name" ? rows : rows.toSorted((a, b) => MEASURES[sortBy](b) - MEASURES[sortBy](a));

async function find<T extends Resource>({ client, namespace }: Session, kind: Kind<T>, names: string[], flags: Flags) {
  if (names.length > 0) return mapAtOnce(names, (name) => client.get(kind, { namespace, name }));
  const selection = { namespace: flags.allNamespaces ? undefined : namespace, labelSelector: flags.selector };
  return (await client.list(kind, selection)).items;
}

async function nodeRows(session: Session, names: string[], flags: Flags) {
  const rows = (await find(session, Node, names, flags)).map((node) => {
    const { usage, capacity } = node.status;
    // What a silent node last said may be days old.
    const use: Use =
      usage && isReady(node)
        ? { time: usage.time, cpuMillis: usage.cpuMillis, memoryBytes: bytesOf(usage.memory) }
        : {};
    return { name: node.metadata.name, cpus: capacity?.cpus, memory: capacity && bytesOf(capacity.memory), ...use };
  });
  return sorted(rows, flags);
}

async function ask<T>(client: Client, path: string): Promise<T> {
  return (await json(await client.send({ method: "GET", path, patience: seconds(15) }))) as T;
}

async function vmRows(session: Session, names: string[], flags: Flags) {
  const client = patientClient(session.client, session.clock);
  const isOn = ({ status }: VirtualMachine) => ["Running", "Paused", "Migrating", "Stopping"].includes(status.phase);
  const vms = (await find(session, VirtualMachine, names, flags)).filter(
    (vm) => isOn(vm) || names.length > 0 || vm.status.phase === "Unknown",
  );
  const samples = new Map<string, UsageSample | undefined>();
  const silent = new Map<string, string>();
  const nodes = vms.length > FEW ? [...new Set(vms.filter(isOn).flatMap(({ status }) => status.nodeName ?? []))] : [];
  const giveUpOn = (node: string) => (error: unknown) => {
    if (isApiError(error, "Forbidden")) throw error;
    if (!isApiError(error, "NotFound")) silent.set(node, messageOf(error));
    return undefined;
  };
  await mapAtOnce(nodes, async (name) => {
    const answer = await ask<NodeGuestsUsage>(client, pathOf(Node, { name }, "usage")).catch(giveUpOn(name));
    for (const one of answer?.virtualMachines ?? []) samples.set(keyOf(one), one.sample);
  }).catch(() => {
    // A tenant may not ask nodes.
  });
  await mapAtOnce(vms.filter(isOn), async ({ metadata, status: { nodeName = "" } }) => {
    if (samples.has(keyOf(metadata)) || silent.has(nodeName)) return;
    const path = `${pathOf(VirtualMachine, metadata, "usage")}?samples=1`;
    samples.set(keyOf(metadata), (await ask<VirtualMachineUsage>(client, path).catch(giveUpOn(nodeName)))?.samples[0]);
  });
  if (silent.size > 0)
    console.error(`warning: no figures from ${some([...silent.keys()])}: ${[...silent.values()][0]}`);

  const rows = vms.map(({ metadata: { namespace, name }, spec, status }) => {
    const use: Use = samples.get(keyOf({ namespace, name })) ?? {};
    return { namespace, name, node: status.nodeName, cpus: spec.cpus, memory: bytesOf(spec.memory), ...use };
  });
  return sorted(rows, flags);
}

const HEADS = ["CPU(cores)", "CPU(%)", "MEMORY(bytes)", "MEMORY(%)"];

/** As `kubectl top` writes them. */
function cpuAndMemory({ cpus, memory, cpuMillis, memoryBytes }: Use & Record<"cpus" | "memory", number | undefined>) {
  if (cpuMillis === undefined || memoryBytes === undefined) return HEADS.map(() => "-");
  const mebibytes = `${Math.round(memoryBytes / Mi)}Mi`;
  return [`${cpuMillis}m`, percent(cpuMillis, (cpus ?? 0) * 1000), mebibytes, percent(memoryBytes, memory ?? 0)];
}

function printNodes(rows: Awaited<ReturnType<typeof nodeRows>>, { headers, output }: Flags): void {
  const wide = <T>(...cells: T[]) => (output === "wide" ? cells : []);
  printTable([
    ...(headers ? [["NODE", ...HEADS, ...wide("CPUS", "MEMORY")]] : []),
    ...rows.map((row) => [row.name, ...cpuAndMemory(row), ...wide(`${row.cpus ?? "-"}`, roughly(row.memory))]),
  ]);
}

function printVms(rows: Awaited<ReturnType<typeof vmRows>>, flags: Flags): void {
  const { headers, allNamespaces, output } = flags;
  const line = (within: string, cells: string[], wide: string[]) => [
    ...(allNamespaces ? [within] : []),
    ...cells,
    ...(output === "wide" ? wide : []),
  ];
  const head = line("NAMESPACE", ["VM", ...HEADS, "READ/s", "WRITE/s", "IN/s", "OUT/s"], ["CPUS", "MEMORY", "NODE"]);
  printTable([
    ...(headers ? [head] : []),
    ...rows.map((row) => {
      const disks = [row.diskReadBytesPerSecond, row.diskWriteBytesPerSecond];
      const rates = [...disks, row.networkReceiveBytesPerSecond, row.networkTransmitBytesPerSecond].map(roughly);
      const wide = [`${row.cpus}`, roughly(row.memory), row.node ?? "-"];
      return line(row.namespace ?? "", [row.name, ...cpuAndMemory(row), ...rates], wide);
    }),
  ]);
}

export async function top(session: Session, what: "nodes" | "vms" | "both", names: string[], flags: Flags) {
  const unlessTenant = (error: unknown) => {
    if (what === "nodes" || !isApiError(error, "Forbidden")) throw error;
    return undefined;
  };
  // Beside VMs, a selector is for those.
  const ofNodes = what === "both" ? { ...flags, selector: undefined } : flags;
  const [nodes, virtualMachines] = await Promise.all([
    what === "vms" ? undefined : nodeRows(session, names, ofNodes as Flags).catch(unlessTenant),
    what === "nodes" ? undefined : vmRows(session, names, flags),
  ]);
  if (flags.output && flags.output !== "wide") return printData({ nodes, virtualMachines }, flags.output);
  if (nodes?.length) printNodes(nodes, flags);
  else if (nodes) console.error("No nodes found.");
  if (nodes?.length && virtualMachines?.length) console.log();
  const where = flags.allNamespaces ? "" : ` in namespace ${session.namespace}`;
  if (virtualMachines?.length) printVms(virtualMachines, flags);
  else if (virtualMachines) console.error(`No running VMs found${where}.`);
}
