import { isVerdict, stalled, waiting } from "../../resources/definition/conditions.ts";
import { CLEANUP, isDeleting, keyOf } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { isAbandoned } from "../../resources/node-removal.ts";
import { isOnNode, isRollingBack, type Snapshot } from "../../resources/snapshot.ts";
import { some } from "../../resources/values/lists.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Outcome } from "../../runtime/reconciler.ts";
import { nodeTrouble, readyNodes } from "../reports.ts";
import { isOpen, readersBySnapshot, volumesIn, writersOf } from "./indexes.ts";
import { planSnapshot } from "./plan.ts";
import { decideRollback } from "./rollback.ts";

/** What the controller writes to a Snapshot next. Its node's agent writes all that is about the data. */
export function decideSnapshot(snapshot: Snapshot, view: View): Outcome<Snapshot> {
  const { metadata, status } = snapshot;
  const writtenOff = status.released && isLost(snapshot, view) && !status.volumes?.some(({ shared }) => shared);
  if (isDeleting(snapshot) && (status.removed || !status.nodeName || writtenOff)) return { release: CLEANUP };
  const rollback = decideRollback(snapshot, view);
  if (!status.nodeName) {
    const plan = planSnapshot(snapshot, view);
    if (isVerdict(plan)) return { verdict: plan, status: { rollback } };
    return { verdict: waiting("Taking", `node ${plan.nodeName} is taking it`), status: { ...plan, rollback } };
  }

  const failure = overtaken(snapshot, view) ?? orphaned(snapshot, view);
  if (failure) return { verdict: stalled("Failed", failure), status: { failure } };
  const needing = view.lookup(readersBySnapshot, keyOf(metadata));
  const others = needing.flatMap(({ status: { nextCopy } }) => (nextCopy?.origin?.nodeName ? [nextCopy.nodeName] : []));
  const readers = others.length > 0 ? [...new Set(others)].sort() : undefined;
  const next = { rollback, readers, nodeName: heirOf(snapshot, view) ?? status.nodeName };
  if (!isDeleting(snapshot) || status.released) return { status: next };

  const names = needing.map((volume) => volume.metadata.name);
  if (isRollingBack(snapshot)) return { status: next };
  if (names.length === 0 || !status.takenAt || isLost(snapshot, view)) {
    const verdict = waiting("Deleting", `waiting for node ${next.nodeName} to delete its data`);
    return { verdict, status: { ...next, released: true } };
  }
  const message = `it goes once these Volumes have been made from it, or deleted: ${some(names)}`;
  return { verdict: waiting("Deleting", message), status: next };
}

/** A run that began after the plan is not held still, so the parts would not be of one instant. */
function overtaken(snapshot: Snapshot, view: View): string | undefined {
  const { writers = [] } = snapshot.status;
  const late = (isOpen(snapshot) ? volumesIn(snapshot) : [])
    .flatMap((volume) => writersOf(volume, view))
    .find(({ metadata }) => !writers.includes(metadata.name));
  return (
    late && `VM ${late.spec.virtualMachine.name} started again while it was being taken. Delete it, and make another`
  );
}

function orphaned(snapshot: Snapshot, view: View): string | undefined {
  const { nodeName = "" } = snapshot.status;
  if (!isOpen(snapshot) || view.get(Node, { name: nodeName })) return undefined;
  return `node ${nodeName} was removed while it was taking it. Delete it, and make another`;
}

function isLost(snapshot: Snapshot, view: View): boolean {
  const node = view.get(Node, { name: snapshot.status.nodeName ?? "" });
  return isOnNode(snapshot) && (!node || (isAbandoned(node) && isDeleting(node)));
}

/** Any node can answer for what is in shared pools, but only the one that began to take it can finish that. */
function heirOf(snapshot: Snapshot, view: View): string | undefined {
  const { nodeName = "", released, volumes = [] } = snapshot.status;
  const node = view.get(Node, { name: nodeName });
  if (node && !isDeleting(node) && !nodeTrouble(nodeName, view)) return undefined;
  const free = released ? !isOnNode(snapshot) || isLost(snapshot, view) : !isOnNode(snapshot) && !isOpen(snapshot);
  const reaches = ({ status }: Node) =>
    volumes.every(
      ({ pool, shared }) => !shared || status.pools?.some(({ name, problem }) => name === pool && !problem),
    );
  return free ? readyNodes(view).find((one) => !isDeleting(one) && reaches(one))?.metadata.name : undefined;
}
