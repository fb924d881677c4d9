import { plainCodec, prefixIn, prefixOf } from "../apiserver/store/stored-format.ts";
import { Cluster } from "../resources/cluster.ts";
import { type Reconciled, verdictOf } from "../resources/definition/conditions.ts";
import type { Kind } from "../resources/definition/kind.ts";
import { isDeleting } from "../resources/definition/metadata.ts";
import { Fence } from "../resources/fence.ts";
import { Migration } from "../resources/migration.ts";
import { Node } from "../resources/node.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { departureReport, VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import type { Note } from "./engine/world.ts";
import type { Site } from "./site.ts";

type Words = (string | false | undefined)[];

const telling = <T extends Reconciled>(kind: Kind<T>, tell: (object: T) => Words) =>
  [prefixOf(kind), { kind: kind.kind, tell: tell as (object: Reconciled) => Words }] as const;

const why = (object: Reconciled) => verdictOf(object).state !== "Ready" && `(${verdictOf(object).message})`;

/** What is worth telling of each kind. A write that changes none of it is left out. */
const TELLINGS = new Map([
  telling(Cluster, ({ status }) => [`primary=${status.primary}`, `steward=${status.cephSetup?.steward}`]),
  telling(Node, (node) => [
    verdictOf(node).reason,
    node.spec.unschedulable && "cordoned",
    node.status.bar && `bar=${JSON.stringify(node.status.bar)}`,
    node.status.evicted && `evicted=${node.status.evicted}`,
  ]),
  telling(VirtualMachine, (vm) => [vm.status.phase, vm.status.nodeName, why(vm)]),
  telling(VirtualMachineInstance, (instance) => {
    const { spec, status } = instance;
    return [
      `run ${spec.run} on ${spec.nodeName}: to be ${spec.state}, is ${status.phase}`,
      status.stopReason,
      spec.arrival && `arrival=${spec.arrival.stage}${status.arrival?.resumed ? ",resumed" : ""}`,
      spec.departure && `departure=${spec.departure.stage},${departureReport(instance)?.phase ?? "unanswered"}`,
      spec.fenced && `fenced=${spec.fenced.proof}`,
      status.removed && "removed",
    ];
  }),
  telling(Migration, (move) => [move.status.phase, move.status.phase !== "Copying" && why(move)]),
  telling(Fence, ({ status }) => [
    status.phase,
    status.proof,
    status.storage?.blocklist && `blocklist=${status.storage.blocklist}`,
    status.ceph && `ceph=${JSON.stringify(status.ceph)}`,
    status.timeline.length > 0 && `(${status.timeline.at(-1)?.message})`,
  ]),
]);

function* writes({ etcd }: Site): Generator<Note> {
  const told = new Map<string, string>();
  for (const { at, entries } of etcd.history) {
    for (const { key, value } of entries) {
      const telling = TELLINGS.get(prefixIn(key));
      if (!telling) continue;
      const object = value && (plainCodec.decode(key, value) as Reconciled);
      const words = object ? [...telling.tell(object), isDeleting(object) && "deleting"] : ["is gone"];
      const what = `${telling.kind} ${key.split("/").at(-1)}: ${words.filter(Boolean).join(" ")}`;
      if (at > 0 && told.get(key) !== what) yield { at, who: "etcd", what };
      told.set(key, what);
    }
  }
}

/** A run as lines of text: faults, the operator, logs, guests, Ceph's maps, and what was stored. */
export const timelineOf = (site: Site): string[] =>
  [...writes(site), ...site.world.notes]
    .sort((a, b) => a.at - b.at)
    .map(({ at, who, what }) => `${(at / 1000).toFixed(3).padStart(8)}  ${who.padEnd(14)} ${what}`);
