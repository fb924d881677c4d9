import { guestOf, larger } from "../../placement/entries.ts";
import { explain } from "../../placement/explain.ts";
import { footprint } from "../../placement/model.ts";
import { gapTo } from "../../placement/take-over.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import {
  isCurrent,
  isVerdict,
  stalled,
  type Verdict,
  verdictOf,
  waiting,
} from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { inlineVolumes } from "../../resources/inline-volumes.ts";
import { disksToPlug } from "../../resources/live-changes.ts";
import { namedVolumes } from "../../resources/machine.ts";
import type { Migration } from "../../resources/migration.ts";
import { MIGRATION_DEFAULTS, type MigrationSettings } from "../../resources/migration-settings.ts";
import { Node } from "../../resources/node.ts";
import { isSandboxVm } from "../../resources/sandbox-machine.ts";
import type { Booted } from "../../resources/transfer.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import {
  hasEnded,
  isCalledOff,
  isUnplugging,
  type VirtualMachineInstance,
  volumesOf,
} from "../../resources/virtual-machine-instance.ts";
import { holdsFirmware, poolOf, type Volume } from "../../resources/volume.ts";
import { instancesByVm } from "../../runtime/indexes.ts";
import type { View } from "../../runtime/mirror.ts";
import { booksOf } from "../books.ts";
import { nodeTrouble } from "../reports.ts";
import { holdOn } from "../snapshot/holds.ts";
import { findVolume } from "../virtual-machine/disks.ts";
import { instanceMetadata, nextRunNumber, planRun } from "../virtual-machine/next-run.ts";
import { bookFunctions, lackOfFunctions } from "../virtual-machine/virtual-functions.ts";
import { movesAbandoned, movesUnderWay } from "./indexes.ts";

type Instance = VirtualMachineInstance;

/** Below the ranges from which the kernel and Skerry pick free ports. */
const FIRST_PORT = 19152;

export const settingsOf = (view: View): MigrationSettings =>
  view.get(Cluster, { name: CLUSTER_NAME })?.spec.migration ?? MIGRATION_DEFAULTS;

/** The instance that would take a VM over on another node. A verdict that is Stalled refuses the move. */
export function planMove(
  vm: VirtualMachine,
  last: Instance,
  migration: Migration,
  view: View,
): Manifest<Instance> | Verdict {
  const { method } = vm.spec.migration;
  if (isSandboxVm(vm)) return stalled("NeverMoves", "it is a sandbox, which stays where it is until its lease ends");
  if (method === "Never")
    return stalled("NeverMoves", "its spec.migration.method is Never. Change that, or stop it where it is");
  const trouble = nodeTrouble(last.spec.nodeName, view);
  if (trouble) return stalled("NodeNotReady", `a VM leaves only a node that is ready, unlike ${trouble}`);
  const obstacle = lastingObstacle(vm, last, view);
  if (obstacle) return obstacle;
  const { booted, phase } = last.status;
  const steady = hasEnded(last) || (!isCalledOff(last) && booted && (phase === "Running" || phase === "Paused"));
  if (!steady || isDeleting(last))
    return waiting("VirtualMachineBusy", "waiting for the VM to finish starting or stopping");
  if (!hasEnded(last) && (!isCurrent(last) || isUnplugging(last.spec.machine)))
    return waiting("VirtualMachineBusy", "waiting for the VM to finish a change to its devices or its state");
  // The guest of a fenced run may have got across to an earlier target, and run there still.
  const leftover = view
    .lookup(instancesByVm, vm.metadata.uid)
    .find((other) => other !== last && (last.spec.fenced || !nodeTrouble(other.spec.nodeName, view)));
  if (leftover) return waiting("Clearing", `waiting for node ${leftover.spec.nodeName} to clear away an earlier copy`);

  const volumes: Volume[] = [];
  for (const name of volumesOf(last.spec.machine)) {
    const volume = findVolume(vm, name, view);
    if (!volume?.status.path) return waiting("VolumeNotReady", `waiting for Volume ${name} to be made`);
    const hold = holdOn(volume, view);
    if (hold) return hold;
    volumes.push(volume);
  }

  const canBeLive = !hasEnded(last) && method !== "Restart" && migration.status.method !== "Restart";
  const live = canBeLive ? target({ vm, last, migration, volumes, booted }, view) : undefined;
  if (live && !(isVerdict(live) && live.state === "Stalled" && method === "LiveOrRestart")) return live;
  // A guest is not stopped for a move unless it can be started again.
  const next = hasEnded(last) ? undefined : planRun(vm, last, view);
  if (next && isVerdict(next)) return stalled("RestartBlocked", `it could not start again: ${next.message}`);
  return target({ vm, last, migration, volumes }, view);
}

/** What no waiting will mend, in the VM's own disks and networks. */
function lastingObstacle(vm: VirtualMachine, last: Instance, view: View): Verdict | undefined {
  const { machine, nodeName } = last.spec;
  const own = verdictOf(last);
  if (["DiskDiverted", "DiskNotAttached", "CardNotAttached"].includes(own.reason)) return own;
  const attached = volumesOf(machine);
  for (const name of new Set([...attached, ...namedVolumes(vm), ...inlineVolumes(vm).map((inline) => inline.name)])) {
    const volume = findVolume(vm, name, view);
    if (!volume || (volume.status.portable ? !attached.includes(name) : volume.status.nodeName !== nodeName)) continue;
    const { state, reason, message } = verdictOf(volume);
    if (state === "Stalled" && reason !== "PoolFull") return stalled(reason, `Volume ${name}: ${message}`);
    if (attached.includes(name)) continue;
    if (disksToPlug(vm, last).some((disk) => disk.volume === name) && state !== "Ready")
      return waiting("VolumeNotReady", `waiting for Volume ${name} to be made and plugged in`);
    const wayOut = `restart it first, or take that out of its spec: kubectl skerry restart ${vm.metadata.name}`;
    return stalled("VolumeNotAttached", `Volume ${name} is not attached yet, and would be left behind; ${wayOut}`);
  }
  const reports = view.get(Node, { name: nodeName })?.status.networks ?? [];
  const broken = reports.find(
    ({ name, problem }) => problem && machine.interfaces.some(({ network }) => network === name),
  );
  if (!broken || last.status.phase !== "Provisioning") return undefined;
  return stalled(
    "CannotStart",
    `it cannot start, for lack of Network ${broken.name}: ${broken.problem}. Stop it first`,
  );
}

interface Move {
  vm: VirtualMachine;
  last: Instance;
  migration: Migration;
  volumes: Volume[];
  /** Only for a live move. */
  booted?: Booted | undefined;
}

function target(move: Move, view: View): Manifest<Instance> | Verdict {
  const { vm, last, migration, volumes, booted } = move;
  const { machine, nodeName: fromNode } = last.spec;
  const { targetNode, permanent, draining } = migration.spec;
  const isWanted = (node: string) => node !== fromNode && node === (targetNode ?? node);
  if (!view.all(Node).some(({ metadata }) => isWanted(metadata.name))) {
    const lack = targetNode ? `there is no node ${targetNode}` : "the cluster has no other node";
    return stalled("NoNodeFits", `${lack}. See: kubectl get nodes`);
  }
  if (booted && machine.interfaces.some(({ virtualFunction }) => virtualFunction && !virtualFunction.link)) {
    return stalled("HostDevice", "a guest with a host device cannot move live; set spec.migration.method to Restart");
  }
  // After a restart the edits that were pending apply, so the larger of the two machines has to fit.
  // A VM that is off moves as it is booked, and its edits are checked when it has arrived.
  const needs = larger(footprint(machine), footprint(booted || hasEnded(last) ? machine : vm.spec));
  const books = booksOf(view);
  const guest = { ...guestOf(vm, books, machine), needs };
  const placeAmong = (among: (node: string) => boolean) =>
    books.fleet.place(guest, {
      purpose: draining ? "Drain" : "Move",
      among,
      lacks: lackOfFunctions(vm, machine.interfaces, view),
      cannotTakeOver: (name) => booted && gapTo(view.get(Node, { name }), booted),
    });
  const anywhere = placeAmong(isWanted);
  if ("refusals" in anywhere) return stalled("NoNodeFits", explain(anywhere.refusals));

  const { parallel, parallelPerNode } = settingsOf(view);
  const moves = movesUnderWay(view);
  const involves =
    (node: string) =>
    ({ spec }: Instance) =>
      spec.nodeName === node || spec.arrival?.fromNode === node;
  // A move whose source is silent sends nothing, and must not hold up the others.
  const active = moves.filter(({ spec }) => !nodeTrouble(spec.arrival?.fromNode ?? "", view));
  const hasSlot = (node: string) => active.length < parallel && active.filter(involves(node)).length < parallelPerNode;
  const queued = waiting("Queued", "waiting for other moves to finish");
  if (!hasSlot(fromNode)) return queued;
  const decision = hasSlot(anywhere.node) ? anywhere : placeAmong((node) => isWanted(node) && hasSlot(node));
  // A slot is worth waiting for, where it keeps N+1.
  if ("refusals" in decision || (decision.breaks && !anywhere.breaks)) return queued;

  const nearby = [...moves, ...movesAbandoned(view)].filter(
    (one) => involves(fromNode)(one) || involves(decision.node)(one),
  );
  let port = FIRST_PORT;
  while (nearby.some(({ spec }) => spec.arrival?.port === port)) port += 2;
  const run = nextRunNumber(vm, view);
  const { departure: _, successor: _successor, fenced: _fenced, ...kept } = last.spec;
  return {
    metadata: instanceMetadata(vm, run),
    spec: {
      ...kept,
      run,
      machine: { ...machine, interfaces: bookFunctions(vm, machine.interfaces, decision.node, view) },
      nodeName: decision.node,
      homeNode: permanent ? decision.node : (kept.homeNode ?? fromNode),
      state: booted || hasEnded(last) ? kept.state : "Stopped",
      arrival: {
        stage: "Receiving",
        migration: { name: migration.metadata.name, uid: migration.metadata.uid },
        fromNode,
        fromInstance: last.metadata.name,
        live: booted !== undefined,
        port,
        books: needs,
        endedBy: booted ? undefined : (last.status.stopReason ?? (last.spec.fenced ? "Fenced" : "Requested")),
        volumes: volumes
          .filter(({ status }) => !status.portable)
          .map((volume) => ({
            name: volume.metadata.name,
            uid: volume.metadata.uid,
            pool: poolOf(volume),
            firmware: holdsFirmware(volume),
          })),
      },
    },
  };
}
