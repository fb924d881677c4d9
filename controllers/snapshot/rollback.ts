import { verdictOf } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import {
  isOnNode,
  isRollingBack,
  type Rollback,
  requestedRollback,
  rollbackRequest,
  type Snapshot,
} from "../../resources/snapshot.ts";
import { holdsFirmware, Volume } from "../../resources/volume.ts";
import type { View } from "../../runtime/mirror.ts";
import { nodeTrouble } from "../reports.ts";
import { holdOn } from "./holds.ts";
import { moverOf, volumesIn, writersOf } from "./indexes.ts";

/** Where a Snapshot's latest rollback stands next. A refusal uses the request up, so that it cannot strike later. */
export function decideRollback(snapshot: Snapshot, view: View): Rollback | undefined {
  const { rollback } = snapshot.status;
  if (rollback && isRollingBack(snapshot)) return { ...rollback, ...advance(snapshot, rollback, view) };
  const number = requestedRollback(snapshot);
  if (number <= (rollback?.number ?? 0)) return rollback;
  const message = refusal(snapshot, view);
  return message ? { number, phase: "Refused", message } : { number, phase: "Copying", message: "" };
}

function refusal(snapshot: Snapshot, view: View): string | undefined {
  const { metadata, status } = snapshot;
  if (isDeleting(snapshot)) return "the Snapshot is being deleted";
  if (!status.takenAt) return `the Snapshot has not been taken: ${verdictOf(snapshot).message}`;
  const trouble = isOnNode(snapshot) && nodeTrouble(status.nodeName ?? "", view);
  if (trouble) return `its data is on ${trouble}`;
  for (const { name, firmware } of status.volumes ?? []) {
    const volume = view.get(Volume, { namespace: metadata.namespace, name });
    if (!volume?.status.path || isDeleting(volume) || firmware !== holdsFirmware(volume)) {
      return `Volume ${name} is gone. Make it again, or make a new Volume with spec.source.snapshot`;
    }
    const vm = writersOf(volume.metadata, view)[0]?.spec.virtualMachine.name;
    if (vm) return `VM ${vm} runs on Volume ${name}. Stop it first: kubectl skerry stop ${vm}`;
    const mover = moverOf(volume.metadata, view);
    const busy = mover ? `VM ${mover} is moving` : holdOn(volume, view)?.message;
    if (busy) return `${busy}. Try again when that is over`;
    const silence = nodeTrouble(volume.status.nodeName ?? "", view);
    if (silence) return `Volume ${name} is on ${silence}`;
  }
  return undefined;
}

function advance(snapshot: Snapshot, { number, phase }: Rollback, view: View): Partial<Rollback> {
  const request = rollbackRequest(snapshot, number);
  const volumes = volumesIn(snapshot).map((reference) => view.get(Volume, reference));
  const staying = volumes.filter((volume): volume is Volume => !!volume?.status.path && !isDeleting(volume));
  if (phase === "Switching") {
    return staying.every(({ status }) => status.request === request) ? { phase: "Succeeded" } : {};
  }
  const cancelled = (why: string) => ({ phase: "Cancelled", message: `${why}; no Volume has changed` }) as const;
  if (isDeleting(snapshot)) return cancelled("the Snapshot was deleted");
  if (requestedRollback(snapshot) !== number) return cancelled("the request was withdrawn");
  if (staying.length < volumes.length) return cancelled("one of its Volumes was deleted");
  const behind = staying.find(({ status: { nextCopy } }) => nextCopy?.request !== request || !nextCopy.whole);
  if (!behind) return { phase: "Switching", message: "" };
  const { message } = verdictOf(behind);
  return { message: message && `Volume ${behind.metadata.name}: ${message}` };
}
