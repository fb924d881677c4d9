import { type Verdict, verdictOf, waiting } from "../../resources/definition/conditions.ts";
import { keyOf } from "../../resources/definition/metadata.ts";
import { isOnNode, isRollingBack, type Snapshot } from "../../resources/snapshot.ts";
import type { Volume } from "../../resources/volume.ts";
import type { View } from "../../runtime/mirror.ts";
import { nodeTrouble } from "../reports.ts";
import { busySnapshotsByVolume } from "./indexes.ts";

/** The reason that is given while a new copy of a Volume is being filled. */
export const VOLUME_BUSY = "VolumeBusy";

/** A silent node must not keep a VM from starting on another. The Snapshot fails if that happens. */
const holds = (snapshot: Snapshot, view: View) =>
  isRollingBack(snapshot) || isOnNode(snapshot) || !nodeTrouble(snapshot.status.nodeName ?? "", view);

/** What has a Volume to itself for now. No run begins with it, and no move, Snapshot or rollback of it. */
export function holdOn(volume: Volume, view: View): Verdict | undefined {
  const { metadata, status } = volume;
  const snapshot = view.lookup(busySnapshotsByVolume, keyOf(metadata)).find((one) => holds(one, view));
  if (snapshot) {
    const { name } = snapshot.metadata;
    return isRollingBack(snapshot)
      ? waiting("RollingBack", `Volume ${metadata.name} is being rolled back to Snapshot ${name}`)
      : waiting("TakingSnapshot", `Snapshot ${name} is being taken of Volume ${metadata.name}`);
  }
  if (!status.nextCopy) return undefined;
  return waiting(VOLUME_BUSY, `waiting for Volume ${metadata.name}: ${verdictOf(volume).message}`);
}
