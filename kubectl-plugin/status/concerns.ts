import { Cluster } from "../../resources/cluster.ts";
import { ResourceQuota } from "../../resources/core/resource-quota.ts";
import { findCondition, type Reconciled, verdictOf } from "../../resources/definition/conditions.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { keyOf } from "../../resources/definition/metadata.ts";
import { Fence, isOver } from "../../resources/fence.ts";
import { IN_MAINTENANCE } from "../../resources/health.ts";
import { Migration } from "../../resources/migration.ts";
import { Node } from "../../resources/node.ts";
import { RESTART_REQUIRED, VirtualMachine } from "../../resources/virtual-machine.ts";
import { type Instant, minutes } from "../../runtime/clock.ts";
import type { Readable } from "../readable.ts";
import { limitsOf, named } from "../why/chain.ts";

export const SEVERITIES = ["Critical", "Warning", "Note"] as const;

export interface Concern {
  severity: (typeof SEVERITIES)[number];
  kind: string;
  /** NAME, or NAMESPACE/NAME. */
  object: string;
  reason: string;
  message: string;
  /** A command that tells more. */
  see?: string | undefined;
}

/** What is on its way gets this long before it is anybody's concern. */
const GRACE = minutes(1);
const FAILED_MOVES_SHOW_FOR = minutes(60);
const NEARLY_FULL = 0.9;

/** The objects that these faults are about are listed themselves. */
const TOLD_ELSEWHERE = /^(node-down|node-drained|vm-)/;

function severityOf(kind: Kind, object: Reconciled, now: Instant): Concern["severity"] | undefined {
  const { state, reason } = verdictOf(object);
  if (kind === Fence) {
    const fence = object as Fence;
    return isOver(fence) ? undefined : fence.status.proof ? "Warning" : "Critical";
  }
  if (state === "Ready") return undefined;
  if (kind === Node || kind === Cluster) return "Critical";
  const since = Date.parse(findCondition(object, "Ready")?.lastTransitionTime ?? object.metadata.creationTimestamp);
  if (kind === Migration) {
    const { phase, finishedAt } = (object as Migration).status;
    if (finishedAt)
      return phase === "Failed" && now - Date.parse(finishedAt) < FAILED_MOVES_SHOW_FOR ? "Note" : undefined;
  }
  if (kind === VirtualMachine) {
    if (["Unknown", "Failed"].includes((object as VirtualMachine).status.phase)) return "Critical";
    if (reason === "GuestShutdown") return "Note";
  }
  if (state === "Stalled") return "Warning";
  if (now - since < GRACE) return undefined;
  return kind === Migration ? "Note" : "Warning";
}

/** What needs attention, the gravest first, and within that in the order of `kinds`: causes before their effects. */
export function concernsIn(sight: Pick<Readable, "all">, kinds: Kind[], now: Instant): Concern[] {
  const concerns: Concern[] = [];
  for (const kind of kinds) {
    for (const object of sight.all(kind)) {
      const add = (severity: Concern["severity"], reason: string, message: string, see?: string) =>
        concerns.push({ severity, kind: kind.kind, object: keyOf(object.metadata), reason, message, see });
      if (kind === ResourceQuota) {
        const tight = limitsOf(object as ResourceQuota).filter(
          ({ used, limit }) => used > 0 && used >= NEARLY_FULL * limit,
        );
        if (tight.length > 0) add("Note", "NearlyFull", `in use: ${tight.map(({ text }) => text).join(", ")}`);
        continue;
      }
      const severity = severityOf(kind, object as Reconciled, now);
      const { reason, message } = verdictOf(object as Reconciled);
      const why = kind === VirtualMachine ? `kubectl skerry why ${named(object)}` : undefined;
      if (severity) add(severity, reason, message || reason, why);

      const pending = kind === VirtualMachine ? findCondition(object as Reconciled, RESTART_REQUIRED) : undefined;
      if (pending?.status === "True") add("Note", RESTART_REQUIRED, pending.message);
      if (kind === Node && (object as Node).spec.unschedulable)
        add("Note", "Cordoned", "it is cordoned", `kubectl skerry ready ${object.metadata.name}`);
      if (kind !== Cluster) continue;
      const { spec, status } = object as Cluster;
      if (spec.maintenance) add("Warning", "Maintenance", IN_MAINTENANCE);
      for (const { name, message, acknowledged } of status.health?.faults ?? []) {
        const grave = name === "ceph-unavailable" || name === "ceph-error";
        if (!acknowledged && !TOLD_ELSEWHERE.test(name)) add(grave ? "Critical" : "Warning", name, message);
      }
    }
  }
  return concerns.sort((a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity));
}
