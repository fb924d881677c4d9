import { isReady, stalled, type Verdict, verdictOf, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import type { Snapshot } from "../../resources/snapshot.ts";
import { partOf, sourcesOf } from "../../resources/snapshot-sources.ts";
import { isCalledOff } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import type { View } from "../../runtime/mirror.ts";
import { nodeTrouble } from "../reports.ts";
import { holdOn } from "./holds.ts";
import { beside, moverOf, writersOf } from "./indexes.ts";

type Plan = Pick<Snapshot["status"], "nodeName" | "volumes" | "writers" | "guest">;

/** What is to be taken, and by which node, or what that waits for. */
export function planSnapshot(snapshot: Snapshot, view: View): Plan | Verdict {
  const { virtualMachine } = snapshot.spec;
  const names = sourcesOf(snapshot, view);
  if (!names) return waiting("VirtualMachineNotFound", `waiting for VM ${virtualMachine}, which does not exist`);
  if (names.length === 0) return stalled("NoDisks", `VM ${virtualMachine} has no disk to take a Snapshot of`);
  const volumes: Volume[] = [];
  for (const name of names) {
    const volume = view.get(Volume, beside(snapshot, name));
    if (!volume) return waiting("VolumeNotFound", `waiting for Volume ${name}, which does not exist`);
    const obstacle = volumeObstacle(volume, view);
    if (obstacle) return obstacle;
    volumes.push(volume);
  }

  const writers = [...new Set(volumes.flatMap(({ metadata }) => writersOf(metadata, view)))];
  const unsteady = writers.find((one) => isCalledOff(one) || !["Running", "Paused"].includes(one.status.phase));
  if (unsteady) {
    const vm = unsteady.spec.virtualMachine.name;
    return waiting("VirtualMachineBusy", `waiting for VM ${vm} to finish starting or stopping`);
  }
  const guest = writers.find(({ spec }) => spec.virtualMachine.name === (virtualMachine ?? spec.virtualMachine.name));
  const local = volumes.filter(({ status }) => !status.portable);
  const [nodeName = volumes[0]?.status.nodeName ?? "", other] = new Set(
    [guest?.spec.nodeName, ...local.map(({ status }) => status.nodeName)].filter((name) => name !== undefined),
  );
  if (other) return stalled("DisksApart", `its disks are on both ${nodeName} and ${other}; take a Snapshot of each`);
  const trouble = nodeTrouble(nodeName, view);
  if (trouble) return waiting("NodeNotReady", `waiting for ${trouble}`);
  return {
    nodeName,
    volumes: volumes.map(partOf),
    writers: writers.map(({ metadata }) => metadata.name),
    guest: guest?.spec.uuid,
  };
}

function volumeObstacle(volume: Volume, view: View): Verdict | undefined {
  const { metadata, status } = volume;
  const mover = moverOf(metadata, view);
  if (mover) return waiting("VirtualMachineBusy", `waiting for VM ${mover} to finish moving`);
  // A Snapshot is one way to rescue the data of a Volume whose deletion is held up.
  const rescuable = isDeleting(volume) && (status.neededBy || writersOf(metadata, view).length > 0);
  if (status.path && status.size && (isReady(volume) || rescuable)) return holdOn(volume, view);
  return waiting("VolumeNotReady", `waiting for Volume ${metadata.name}: ${verdictOf(volume).message}`);
}
