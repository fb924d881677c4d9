import { keyOf, type Reference, type Resource } from "../../resources/definition/metadata.ts";
import { isRollingBack, Snapshot } from "../../resources/snapshot.ts";
import { hasEnded, type VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import { instancesByVolume } from "../../runtime/indexes.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";

export const beside = ({ metadata: { namespace } }: Resource, name: string): Reference => ({ namespace, name });

/** Whether it is still to be taken, or being taken. */
export const isOpen = ({ status }: Snapshot): boolean => !status.takenAt && !status.failure && !status.removed;

export const volumesIn = (snapshot: Snapshot): Reference[] =>
  (snapshot.status.volumes ?? []).map(({ name }) => beside(snapshot, name));

/** Those that are being taken or rolled back to, by the key of each of their Volumes. */
export const busySnapshotsByVolume = indexBy(Snapshot, (snapshot) =>
  isOpen(snapshot) || isRollingBack(snapshot) ? volumesIn(snapshot).map(keyOf) : [],
);

export const openSnapshotsByNamespace = indexBy(Snapshot, (snapshot) =>
  isOpen(snapshot) ? [snapshot.metadata.namespace] : [],
);

/** A clone of a Volume is made from a Snapshot of its own, which goes once the clone is made. */
export const goBetweenName = ({ metadata }: Volume): string => `clone-${metadata.uid}`;

/** The Snapshot that a Volume is still to be made from. */
export function awaitedSnapshot(volume: Volume): Reference | undefined {
  const { spec, status } = volume;
  const name = spec.source?.volume ? goBetweenName(volume) : spec.source?.snapshot?.name;
  return name && !status.path && !status.removed ? beside(volume, name) : undefined;
}

/** The Snapshots that a Volume reads from now, or is going to. */
export function snapshotsReadBy(volume: Volume): Reference[] {
  const origin = volume.status.nextCopy?.origin;
  const snapshot = origin ? beside(volume, origin.snapshot) : awaitedSnapshot(volume);
  return snapshot ? [snapshot] : [];
}

export const readersBySnapshot = indexBy(Volume, (volume) => snapshotsReadBy(volume).map(keyOf));

export const unmadeClonesBySource = indexBy(Volume, (volume) => {
  const source = volume.spec.source?.volume;
  return source && awaitedSnapshot(volume) ? [keyOf(beside(volume, source))] : [];
});

export const holdersOf = (volume: Reference, view: View): VirtualMachineInstance[] =>
  view.lookup(instancesByVolume, keyOf(volume));

/** The runs that have a Volume open, or may open it at any moment. */
export const writersOf = (volume: Reference, view: View): VirtualMachineInstance[] =>
  holdersOf(volume, view).filter((instance) => !hasEnded(instance));

/** A VM on its way to another node, whose Volumes change hands. */
export const moverOf = (volume: Reference, view: View): string | undefined =>
  holdersOf(volume, view).find(({ spec }) => spec.arrival?.stage === "Receiving" || spec.departure?.stage === "Sending")
    ?.spec.virtualMachine.name;
