import { bookedKinds } from "../../placement/books.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import { waiting } from "../../resources/definition/conditions.ts";
import { isDeleting, keyOf, ownedBy, ownersOf } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { sourcesOf } from "../../resources/snapshot-sources.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { poolOf, Volume } from "../../resources/volume.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { seconds } from "../../runtime/clock.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { Mirror, View } from "../../runtime/mirror.ts";
import { recordOutcome } from "../../runtime/outcome.ts";
import { type Context, type Outcome, reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import { afterBookings } from "../books.ts";
import { inTurn } from "../turn.ts";
import { decideCopy } from "./decide-copy.ts";
import {
  awaitedSnapshot,
  beside,
  goBetweenName,
  openSnapshotsByNamespace,
  readersBySnapshot,
  unmadeClonesBySource,
  volumesIn,
} from "./indexes.ts";

const unsettledVolumes = indexBy(Volume, (volume) =>
  volume.status.nextCopy || awaitedSnapshot(volume) || volume.spec.pool !== poolOf(volume) ? [""] : [],
);
const unsettled = (_changed: unknown, view: View) => referencesTo(view.lookup(unsettledVolumes, ""));

const subjectsOf = (snapshot: Snapshot, view: View) =>
  snapshot.status.volumes
    ? volumesIn(snapshot)
    : (sourcesOf(snapshot, view) ?? []).map((name) => beside(snapshot, name));

/** Leads each Volume's clone, upload, rollback or move to another pool, and holds it for what is still to be made of it. */
export const copies = reconciler({
  name: "copies",
  for: Volume,
  concurrency: 4,
  watches: [
    watch(Snapshot, (snapshot, view) => [
      ...subjectsOf(snapshot, view),
      ...referencesTo(view.lookup(readersBySnapshot, keyOf(snapshot.metadata))),
      ...ownersOf(snapshot).map(({ name }) => beside(snapshot, name)),
    ]),
    watch(VirtualMachine, (vm, view) =>
      view.lookup(openSnapshotsByNamespace, vm.metadata.namespace ?? "").flatMap((one) => subjectsOf(one, view)),
    ),
    watch(Volume, (clone) => (clone.spec.source?.volume ? [beside(clone, clone.spec.source.volume)] : [])),
    ...[VirtualMachine, VirtualMachineInstance, Node, Pool, Namespace].map((kind) => ({ kind, affects: unsettled })),
  ],
  reads: [...bookedKinds],
  listen: (context, enqueue) =>
    afterBookings(context, (opened) => opened && enqueue(unsettled(undefined, context.mirror))),
  async reconcile(seen, context) {
    const { mirror } = context;
    try {
      await tendGoBetween(seen, mirror);
      // Most Volumes call for nothing, and need not wait in line for that.
      if (Object.keys(decide(seen, mirror)).length > 0) await inTurn(context, () => record(seen, context));
      return {};
    } catch (error) {
      // The API server refuses what would exceed a quota.
      if (!isApiError(error, "Forbidden")) throw error;
      const { message } = error;
      context.events.record(seen, { type: "Warning", reason: "Refused", message });
      return { verdict: seen.status.path ? undefined : waiting("Refused", message), again: seconds(5) };
    }
  },
});

async function record({ metadata }: Volume, context: Context): Promise<void> {
  const volume = context.mirror.get(Volume, metadata);
  if (volume) await recordOutcome(Volume, volume, decide(volume, context.mirror), context);
}

function decide(volume: Volume, view: View): Outcome<Volume> {
  const outcome = decideCopy(volume, view);
  const neededBy = dependentOf(volume, view);
  return neededBy === volume.status.neededBy ? outcome : { ...outcome, status: { ...outcome.status, neededBy } };
}

/** The Snapshot or clone that is still to be made of a Volume. */
export function dependentOf({ metadata, status }: Volume, view: View): string | undefined {
  if (!status.path) return undefined;
  const snapshot = view
    .lookup(openSnapshotsByNamespace, metadata.namespace ?? "")
    .find((one) => subjectsOf(one, view).some(({ name }) => name === metadata.name));
  if (snapshot) return `Snapshot ${snapshot.metadata.name}`;
  const clone = view
    .lookup(unmadeClonesBySource, keyOf(metadata))
    .find((one) => !isDeleting(one) && !view.get(Snapshot, beside(one, goBetweenName(one)))?.status.takenAt);
  return clone && `Volume ${clone.metadata.name}`;
}

async function tendGoBetween(clone: Volume, mirror: Mirror): Promise<void> {
  const volume = clone.spec.source?.volume;
  if (!volume || !clone.status.nodeName) return;
  const reference = beside(clone, goBetweenName(clone));
  const snapshot = mirror.get(Snapshot, reference);
  const wanted = awaitedSnapshot(clone) && !isDeleting(clone);
  if (wanted && !snapshot) {
    await mirror.create(Snapshot, { metadata: { ...reference, ownerReferences: [ownedBy(clone)] }, spec: { volume } });
  } else if (snapshot && !isDeleting(snapshot) && (!wanted || snapshot.spec.volume !== volume)) {
    await mirror.delete(Snapshot, snapshot);
  }
}
