import { Allocation } from "../../resources/allocation.ts";
import { Cluster } from "../../resources/cluster.ts";
import { ResourceQuota } from "../../resources/core/resource-quota.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { Fence } from "../../resources/fence.ts";
import { Firewall } from "../../resources/firewall.ts";
import { GitSync } from "../../resources/git-sync.ts";
import { Image } from "../../resources/image.ts";
import { ImageBuild } from "../../resources/image-build.ts";
import { Migration } from "../../resources/migration.ts";
import { Network } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import { OSD } from "../../resources/osd.ts";
import { Pool } from "../../resources/pool.ts";
import { Sandbox } from "../../resources/sandbox.ts";
import { SandboxClass } from "../../resources/sandbox-class.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { some } from "../../resources/values/lists.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineSet } from "../../resources/virtual-machine-set.ts";
import { Volume } from "../../resources/volume.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { patientClient } from "../../runtime/patient-client.ts";
import { type DataFormat, printData } from "../output.ts";
import { Readable } from "../readable.ts";
import type { Session } from "../session.ts";
import { type Concern, concernsIn } from "../status/concerns.ts";
import { overviewOf } from "../status/overview.ts";
import { coloured, oneLine, wrapped } from "../words.ts";

interface Flags {
  namespace?: string;
  selector?: string;
  allNamespaces?: boolean;
  output?: DataFormat | "wide";
}

const MACHINERY: Kind[] = [Node, Fence, Cluster, OSD, Firewall, ImageBuild];
const SHARED: Kind[] = [Pool, Network, Image, SandboxClass];
const COUNTED: Kind[] = [VirtualMachineSet, GitSync, Sandbox, Allocation];
const NAMESPACED: Kind[] = [VirtualMachine, Volume, Snapshot, Migration, ...COUNTED];

/** With the overview, so many fit on one screen. */
const MOST_CONCERNS = 8;

export async function run(session: Session, _own: object, command: { optsWithGlobals(): Flags }): Promise<void> {
  const { output, selector, allNamespaces, namespace: asked } = command.optsWithGlobals();
  const { client, clock } = session;
  const sight = new Readable(patientClient(client, clock));
  // A tenant's every refusal is a line in the audit log, so one question settles whose view this is.
  await sight.listIn([Cluster]);
  const isOperator = sight.covers(Cluster);
  const namespace = allNamespaces || (isOperator && !asked) ? undefined : session.namespace;
  // The server may be older than the plugin.
  const unserved = new Set<Kind>();
  const list = (kind: Kind, within?: string, labels?: string) =>
    sight.listIn([kind], within, labels).catch((error) => {
      if (!isApiError(error, "NotFound")) throw error;
      unserved.add(kind);
    });
  await Promise.all([
    ...[...(isOperator ? MACHINERY.filter((kind) => kind !== Cluster) : []), ...SHARED].map((kind) => list(kind)),
    ...NAMESPACED.map((kind) => list(kind, namespace, selector)),
    sight.listIn([ResourceQuota], namespace),
  ]);
  const scope = namespace ? `namespace ${namespace}` : "all namespaces";
  const unread = NAMESPACED.filter((kind) => !sight.covers(kind, namespace) && !unserved.has(kind)).map(
    ({ plural }) => plural,
  );
  if (!isOperator && unread.length === NAMESPACED.length)
    throw new Error(`you may list nothing in ${scope}. Name a namespace of yours with -n`);

  const attention = concernsIn(sight, [...MACHINERY, ...SHARED, ...NAMESPACED, ResourceQuota], clock.now());
  const overview = overviewOf(sight, COUNTED, sight.covers(VirtualMachine, namespace));
  if (output && output !== "wide")
    return printData({ namespace, attention, overview: Object.fromEntries(overview), unread }, output);

  const width = Math.max(...overview.map(([topic]) => topic.length)) + 3;
  const view = `Of ${isOperator ? "the cluster and " : ""}${scope}${selector ? `, with the labels ${selector}` : ""}:`;
  console.log(
    [
      ...(attention.length > 0
        ? describe(attention, output === "wide")
        : [coloured("green", "Nothing needs attention.")]),
      "",
      coloured("bold", view),
      ...overview.map(([topic, line]) => `  ${topic.padEnd(width)}${wrapped(line, width + 2)}`),
      ...(unread.length > 0 ? [`You may not list ${unread.join(", ")}.`] : []),
    ].join("\n"),
  );
}

const COLOURS = { Critical: "red", Warning: "yellow", Note: "dim" } as const;

/** Objects with the same trouble share an entry, as a dead node's VMs do. */
function describe(concerns: Concern[], inFull: boolean): string[] {
  const groups = new Map<string, Concern[]>();
  for (const [at, one] of concerns.entries()) {
    const key = inFull ? `${at}` : `${one.severity} ${one.kind} ${one.reason}`;
    if (!groups.get(key)?.push(one)) groups.set(key, [one]);
  }
  const shown = [...groups.values()].slice(0, inFull ? undefined : MOST_CONCERNS);
  const lines = shown.map((group) => {
    const { severity, kind, object, reason, message, see } = group[0] as Concern;
    const label = kind === VirtualMachine.kind ? "VM" : kind;
    const subject = kind === Cluster.kind ? reason : `${label} ${some(group.map((one) => one.object))}`;
    const whose = group.every((one) => one.message === message) ? "" : ` (${object})`;
    const text = oneLine(`${subject}: ${message}${whose}${see ? `. See: ${see}` : ""}`);
    return `  ${coloured(COLOURS[severity], severity.toLowerCase().padEnd(10))}${wrapped(text, 12)}`;
  });
  const left = concerns.length - shown.flat().length;
  const more = left > 0 ? [`  and ${left} more: kubectl skerry status -o wide`] : [];
  return [coloured("bold", "Needs attention:"), ...lines, ...more];
}
