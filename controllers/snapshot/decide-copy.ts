import { wantsToGrow } from "../../placement/volumes.ts";
import { isVerdict, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting, keyOf } from "../../resources/definition/metadata.ts";
import { isShared, Pool } from "../../resources/pool.ts";
import { isRollingBack, rollbackRequest, type Snapshot } from "../../resources/snapshot.ts";
import { poolOf, type Volume } from "../../resources/volume.ts";
import { MOVE_PENDING, type NextCopy } from "../../resources/volume-copies.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Outcome } from "../../runtime/reconciler.ts";
import { busySnapshotsByVolume } from "./indexes.ts";
import { type Order, orderClone, orderMove, orderRollback, orderUpload, whereabouts } from "./orders.ts";

/** What a Volume's copy should answer, if it does not yet. */
interface Wish {
  request: string;
  /** Whether a whole copy may take the old one's place. */
  final: boolean;
  order(): Order | Verdict;
}

function wishFor(volume: Volume, view: View): Wish | undefined {
  const { metadata, spec, status } = volume;
  if (isDeleting(volume)) return undefined;
  if (!status.path) {
    // A size that was raised counts once it is booked.
    if (spec.source?.upload && wantsToGrow(volume)) return undefined;
    if (spec.source?.upload) return { request: `upload/${spec.size}`, final: true, order: () => orderUpload(volume) };
    if (!spec.source?.volume && !spec.source?.snapshot) return undefined;
    return { request: "clone", final: true, order: () => orderClone(volume, view) };
  }
  const snapshot = view.lookup(busySnapshotsByVolume, keyOf(metadata)).find(isRollingBack);
  if (snapshot) return rollbackWish(volume, snapshot, view);
  if (spec.pool === poolOf(volume)) return undefined;
  return { request: `move/${spec.pool}`, final: true, order: () => orderMove(volume, view) };
}

function rollbackWish(volume: Volume, snapshot: Snapshot, view: View): Wish | undefined {
  const { number = 0, phase } = snapshot.status.rollback ?? {};
  const request = rollbackRequest(snapshot, number);
  if (volume.status.request === request) return undefined;
  return { request, final: phase === "Switching", order: () => orderRollback(volume, snapshot, view) };
}

/** The next write that orders, gives up or adopts a new copy of a Volume. */
export function decideCopy(volume: Volume, view: View): Outcome<Volume> {
  const { metadata, status } = volume;
  if (!status.nodeName || status.removed) return {};
  const wish = wishFor(volume, view);
  if (status.nextCopy) return duringCopy(volume, status.nextCopy, wish, view);

  const order = wish && (status.oldCopy ? waiting("Clearing", "its last copy is being deleted") : wish.order());
  if (!wish || !order) return movePending(volume, undefined);
  if (isVerdict(order)) {
    if (!status.path) return { verdict: order };
    return wish.request.startsWith("move/") ? movePending(volume, order) : {};
  }
  // No two attempts share a place, so a node that was given up on can only write to a copy that is never used.
  const nextCopy = { id: metadata.resourceVersion, request: wish.request, ...order };
  const verdict = waiting("Copying", `waiting for node ${order.nodeName} to begin its new copy`);
  return { ...movePending(volume, undefined), verdict, status: { nextCopy, nodeName: order.nodeName } };
}

function duringCopy(volume: Volume, copy: NextCopy, wish: Wish | undefined, view: View): Outcome<Volume> {
  const { nodeName, path } = volume.status;
  const { pool, size, request, origin } = copy;
  if (wish?.request !== request || copy.nodeName !== nodeName) {
    const oldCopy = copy.path ? { pool, nodeName: copy.nodeName, path: copy.path } : undefined;
    return { status: { nextCopy: undefined, oldCopy } };
  }
  if (copy.whole && wish.final) {
    const oldCopy = path ? { pool: poolOf(volume), nodeName, path } : undefined;
    const portable = isShared(view.get(Pool, { name: pool })) || undefined;
    return {
      verdict: waiting("Switching", `waiting for node ${nodeName} to take up its new copy`),
      status: { path: copy.path, pool, portable, size, used: undefined, request, nextCopy: undefined, oldCopy },
    };
  }
  // An agent listens on another port each time that it starts.
  if (!origin?.nodeName) return {};
  return { status: { nextCopy: { ...copy, origin: { ...origin, ...whereabouts(origin.nodeName, view) } } } };
}

function movePending({ status }: Volume, obstacle: Verdict | undefined): Outcome<Volume> {
  if (!obstacle && !status.conditions.some(({ type }) => type === MOVE_PENDING)) return {};
  const { reason = "NothingToWaitFor", message = "" } = obstacle ?? {};
  return { conditions: [{ type: MOVE_PENDING, status: obstacle ? "True" : "False", reason, message }] };
}
