import { copyClaim } from "../../placement/entries.ts";
import { tell } from "../../placement/explain.ts";
import { isReady, stalled, type Verdict, verdictOf, waiting } from "../../resources/definition/conditions.ts";
import { Node } from "../../resources/node.ts";
import { isShared, Pool } from "../../resources/pool.ts";
import { findPart, type Part, Snapshot } from "../../resources/snapshot.ts";
import { bytesOf } from "../../resources/values/size.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { hasEnded } from "../../resources/virtual-machine-instance.ts";
import { poolOf, Volume } from "../../resources/volume.ts";
import type { NextCopy, Origin } from "../../resources/volume-copies.ts";
import type { View } from "../../runtime/mirror.ts";
import { booksOf } from "../books.ts";
import { nodeTrouble, reportOn } from "../reports.ts";
import { volumeObstacle } from "../volume/obstacle.ts";
import { holdOn } from "./holds.ts";
import { awaitedSnapshot, beside, holdersOf, moverOf } from "./indexes.ts";

/** Which node is to fill a new copy of a Volume, where, and from what. */
export type Order = Omit<NextCopy, "id" | "request">;

export const whereabouts = (nodeName: string, view: View) => ({
  nodeName,
  endpoint: view.get(Node, { name: nodeName })?.status.endpoint,
});

function originOf({ metadata, status }: Snapshot, part: Part, filler: string, view: View): Origin {
  const { nodeName = filler } = status;
  const far = !part.shared && nodeName !== filler && whereabouts(nodeName, view);
  return {
    snapshot: metadata.name,
    uid: metadata.uid,
    volume: part.name,
    pool: part.pool,
    path: part.path ?? "",
    ...far,
  };
}

function ifSpace(volume: Volume, order: Order, view: View): Order | Verdict {
  const books = booksOf(view);
  const claim = copyClaim(volume, order, books);
  const refusal = books.fleet.refuseClaim(claim);
  return refusal ? waiting("NoSpace", tell(claim.node ?? "the cluster", refusal).join(". Try: ")) : order;
}

export const orderUpload = ({ spec: { pool, size = "" }, status: { nodeName = "" } }: Volume): Order => ({
  purpose: "Upload",
  pool,
  nodeName,
  size,
});

export function orderClone(volume: Volume, view: View): Order | Verdict {
  const { spec, status } = volume;
  const { nodeName = "" } = status;
  const { name = "" } = awaitedSnapshot(volume) ?? {};
  const snapshot = view.get(Snapshot, beside(volume, name));
  if (!snapshot || snapshot.status.released) {
    return waiting("SnapshotNotFound", `waiting for Snapshot ${name}, which does not exist in this namespace`);
  }
  if (!snapshot.status.takenAt) {
    const { state, message } = verdictOf(snapshot);
    return (state === "Stalled" ? stalled : waiting)("SnapshotNotReady", `waiting for Snapshot ${name}: ${message}`);
  }
  const part = findPart(snapshot, spec.source?.snapshot?.volume);
  if (typeof part === "string") return stalled("NoSuchDisk", `with spec.source.snapshot.volume, ${part}`);
  const { pool, size = part.size } = spec;
  if (bytesOf(size) < bytesOf(part.size)) {
    return stalled("TooSmall", `a size of ${size} cannot hold ${part.name}; ask for ${part.size} or more`);
  }
  return ifSpace(
    volume,
    { purpose: "Clone", pool, nodeName, size, origin: originOf(snapshot, part, nodeName, view) },
    view,
  );
}

export function orderRollback(volume: Volume, snapshot: Snapshot, view: View): Order | Verdict {
  const { nodeName = "", size: present = "0Mi" } = volume.status;
  const part = snapshot.status.volumes?.find(({ name }) => name === volume.metadata.name);
  if (!part) return stalled("NoSuchDisk", `it is not in Snapshot ${snapshot.metadata.name}`);
  const size = bytesOf(present) > bytesOf(part.size) ? present : part.size;
  return {
    purpose: "Rollback",
    pool: poolOf(volume),
    nodeName,
    size,
    origin: originOf(snapshot, part, nodeName, view),
  };
}

export function orderMove(volume: Volume, view: View): Order | Verdict {
  const { metadata, spec, status } = volume;
  const obstacle = volumeObstacle({ pool: spec.pool, shareable: spec.shareable ?? false }, metadata.namespace, view);
  if (obstacle) return obstacle;
  const holders = holdersOf(metadata, view);
  // Between two runs of a VM that restarts, its instance has ended too.
  const user = holders.find((instance) => {
    const state = view.get(VirtualMachine, beside(volume, instance.spec.virtualMachine.name))?.spec.state;
    return !hasEnded(instance) || state === "Running" || state === "Paused";
  })?.spec.virtualMachine.name;
  if (user) return waiting("VolumeInUse", `it moves once VM ${user} is stopped: kubectl skerry stop ${user}`);
  const mover = moverOf(metadata, view);
  if (mover) return waiting("VirtualMachineBusy", `waiting for VM ${mover} to finish moving`);
  const hold = holdOn(volume, view);
  if (hold) return hold;
  if (!isReady(volume)) return waiting("VolumeNotReady", `it moves once it is ready: ${verdictOf(volume).message}`);

  const pool = view.get(Pool, { name: spec.pool });
  // The local disks of a VM have to be on its node.
  const home = status.portable && !isShared(pool) && (holders[0]?.spec.nodeName ?? spec.nodeName);
  const nodeName = home || (status.nodeName ?? "");
  const node = view.get(Node, { name: nodeName });
  const report = node && pool && reportOn(pool, "pools", node);
  const problem = report ? report.problem : "it is not set up yet";
  const trouble = nodeTrouble(nodeName, view) ?? (problem && `Pool ${spec.pool} on node ${nodeName}: ${problem}`);
  if (trouble) return waiting("NodeNotReady", `waiting for ${trouble}`);
  return ifSpace(volume, { purpose: "Move", pool: spec.pool, nodeName, size: status.size ?? "" }, view);
}

/** Where a clone in a Local pool costs least: on the node that has its source. */
export function nodeOfSource(clone: Volume, view: View): string | undefined {
  const { volume, snapshot } = clone.spec.source ?? {};
  if (volume) return view.get(Volume, beside(clone, volume))?.status.nodeName;
  return snapshot && view.get(Snapshot, beside(clone, snapshot.name))?.status.nodeName;
}
