import { ready, stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { isCancelled, type Migration } from "../../resources/migration.ts";
import { Node } from "../../resources/node.ts";
import { isAbandoned } from "../../resources/node-removal.ts";
import type { Arrival, Departure } from "../../resources/transfer.ts";
import { secondsOf } from "../../resources/values/duration.ts";
import { bytesOf } from "../../resources/values/size.ts";
import { RESTART, type VirtualMachine } from "../../resources/virtual-machine.ts";
import { departureReport, hasEnded, type VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import type { Instant } from "../../runtime/clock.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Outcome } from "../../runtime/reconciler.ts";
import { nodeTrouble } from "../reports.ts";
import { findVolume } from "../virtual-machine/disks.ts";
import type { Rest, Step, Write } from "../virtual-machine/steps.ts";
import { settingsOf } from "./plan.ts";
import { copying, finished, report } from "./reports.ts";

type Instance = VirtualMachineInstance;

export interface Move {
  vm: VirtualMachine;
  /** Undefined once it is finished or gone. */
  migration: Migration | undefined;
  source: Instance | undefined;
  target: Instance;
  arrival: Arrival;
}

const amend = (instance: Instance, spec: Partial<Instance["spec"]>): Write => ({
  step: "UpdateInstance",
  instance: { ...instance, spec: { ...instance.spec, ...spec } },
});

const moving = ({ arrival, target }: Move): Rest => ({
  step: "Rest",
  moving: { to: target.spec.nodeName, live: arrival.live },
});

/** Why a Migration is no longer wanted. */
export function cancellation(migration: Migration, view: View): Verdict | undefined {
  const { draining } = migration.spec;
  if (isCancelled(migration)) return stalled("Cancelled", "it was cancelled, and the VM is where it was");
  if (!draining || view.get(Node, { name: draining })?.spec.unschedulable) return undefined;
  return stalled("Cancelled", `${draining} is not cordoned, so the VM stays there`);
}

/**
 * The outcome of a move is settled by the two nodes' own word alone. The target takes over when the source says that
 * it has no guest any more, or when the guest has run on the target. Once the source has been told to send, a live move is given up only
 * when the source says that it failed.
 */
export function duringMove(move: Move, view: View, now: Instant): Step {
  const { source, target, arrival } = move;
  const departure = source?.spec.departure?.toInstance === target.metadata.uid ? source.spec.departure : undefined;
  const word = source && departure && departureReport(source);
  const objection = objectionTo(move, view);
  const abandon = (failure: Verdict) =>
    giveUp(move, failure, view, now) ?? amend(target, { arrival: { ...arrival, stage: "Abandoned" } });

  // Disks that were only copied are the same on both nodes, until the first of them changes hands.
  const revocable = !arrival.live && !arrival.volumes.some(({ name }) => isOnTarget(move, name, view));
  if (source && word?.phase === "Sent" && objection && revocable) return abandon(objection);
  if (word?.phase === "Sent" || target.status.arrival?.resumed) return commit(move, view);
  if (!source)
    return withoutSource(move, now) ?? abandon(stalled("SourceLost", "its instance on the old node is gone"));
  if (source.spec.fenced) {
    // Its disks are in Ceph and its run is over, so there is nothing to send.
    if (!arrival.live && !departure) return objection ? abandon(objection) : commit(move, view);
    // The guest may run on the target all the same, so the next run waits for the target's word that it has ended.
    return abandon(stalled("SourceLost", `${arrival.fromNode} was fenced`));
  }
  if (!departure) return objection ? abandon(objection) : depart(move, source, view);
  if (word?.phase === "Failed") return abandon(objection ?? stalled("TransferFailed", word.failure ?? "it failed"));
  if (objection && departure.stage === "Sending")
    return amend(source, { departure: { ...departure, stage: "Withdrawn" } });

  const toStop = !arrival.live && !objection && word?.accepted && !hasEnded(source);
  if (toStop && source.spec.state !== "Stopped") return amend(source, { state: "Stopped" });
  const silence = nodeTrouble(source.spec.nodeName, view);
  const hold = silence
    ? waiting("NodeNotReady", `only the old node can say how this ends. Waiting for ${silence}`)
    : toStop && waiting("Stopping", "waiting for the guest to shut down");
  return tell(move, { ...copying(word), ...(hold && { verdict: hold }) }, now) ?? moving(move);
}

const isOnTarget = ({ vm, target }: Move, volume: string, view: View) =>
  findVolume(vm, volume, view)?.status.nodeName === target.spec.nodeName;

/** The old node was written off. What the new one has received may be all that is left, so it stays until it is let go. */
function withoutSource(move: Move, now: Instant): Step | undefined {
  const { vm, migration, target } = move;
  const paths = target.status.arrival?.files.map(({ path }) => path) ?? [];
  if (paths.length === 0 || !migration || isCancelled(migration) || isDeleting(vm)) return undefined;
  const message =
    `its old node is gone. ${target.spec.nodeName} has a copy of its disks, which may be incomplete: ${paths.join(", ")}. ` +
    "Save what you need, and then cancel this Migration, which deletes that copy";
  return tell(move, { verdict: stalled("SourceLost", message) }, now) ?? moving(move);
}

/** No word will come from a node that an operator has given up, so its part in the move of a deleted VM just goes. */
export function writeOff({ vm, source, target }: Move, view: View): Write | undefined {
  const instance = [source, target].find((one) => {
    const node = one && !isDeleting(one) && view.get(Node, { name: one.spec.nodeName });
    return node && isAbandoned(node);
  });
  return instance && isDeleting(vm) ? { step: "DeleteInstance", instance } : undefined;
}

function tell({ migration, target, arrival }: Move, { status, verdict }: Outcome<Migration>, now: Instant) {
  const facts = {
    method: arrival.live ? ("Live" as const) : ("Restart" as const),
    sourceNode: arrival.fromNode,
    targetNode: target.spec.nodeName,
    startedAt: target.metadata.creationTimestamp,
  };
  return report(migration, { verdict, status: { ...facts, ...status } }, now);
}

/** Why the move should not go on. */
function objectionTo({ vm, migration, source, target, arrival }: Move, view: View): Verdict | undefined {
  if (!migration || hasFallenBack(migration, arrival)) return stalled("Cancelled", "it was given up");
  const cancelled = cancellation(migration, view);
  if (cancelled) return cancelled;
  const trouble = nodeTrouble(target.spec.nodeName, view);
  if (trouble || target.spec.fenced) return stalled("TargetLost", `it lost ${trouble ?? "its target to a fence"}`);
  const restarted = source && vm.metadata.annotations?.[RESTART] === source.metadata.name;
  const redirected =
    vm.spec.state === "Disabled" || (arrival.live && (vm.spec.state !== target.spec.state || restarted));
  const removed = [vm, source, target].some((object) => object && isDeleting(object));
  return redirected || removed
    ? stalled("Overtaken", "the VM was stopped, paused, restarted or deleted meanwhile")
    : undefined;
}

const hasFallenBack = (migration: Migration, arrival: Arrival) => arrival.live && migration.status.method === "Restart";

function depart({ vm, migration, target, arrival }: Move, source: Instance, view: View): Write {
  const settings = settingsOf(view);
  const { bandwidth = settings.bandwidth, deadline = settings.deadline } = migration?.spec ?? {};
  const departure: Departure = {
    stage: "Sending",
    toNode: target.spec.nodeName,
    toInstance: target.metadata.uid,
    endpoint: view.get(Node, { name: target.spec.nodeName })?.status.endpoint as Departure["endpoint"],
    live: arrival.live,
    port: arrival.port,
    files: arrival.volumes.map(({ name }) => ({ volume: name, path: findVolume(vm, name, view)?.status.path ?? "" })),
    bandwidth: (bandwidth && bytesOf(bandwidth)) || undefined,
    autoConverge: settings.autoConverge,
    deadlineSeconds: secondsOf(deadline),
  };
  return amend(source, { departure });
}

function giveUp(move: Move, failure: Verdict, view: View, now: Instant): Write | undefined {
  const { vm, migration, arrival } = move;
  if (!migration || hasFallenBack(migration, arrival)) return undefined;
  if (cancellation(migration, view)) return tell(move, finished("Cancelled", failure, now), now);
  if (arrival.live && vm.spec.migration.method === "LiveOrRestart" && failure.reason === "TransferFailed") {
    const verdict = waiting("FallingBack", `it could not move live, and will be restarted: ${failure.message}`);
    return tell(move, { verdict, status: { phase: "Pending", method: "Restart", progress: undefined } }, now);
  }
  const message = `${failure.message}. The VM stays on ${arrival.fromNode}`;
  return tell(move, finished("Failed", { ...failure, message }, now), now);
}

/** The disks change hands first, so that the run that has arrived finds them. */
function commit({ vm, target, arrival }: Move, view: View): Write {
  const { nodeName } = target.spec;
  for (const { volume: name, path } of target.status.arrival?.files ?? []) {
    const volume = findVolume(vm, name, view);
    if (volume && (volume.status.nodeName !== nodeName || volume.status.path !== path)) {
      return { step: "MoveVolume", volume: { ...volume, status: { ...volume.status, nodeName, path } } };
    }
  }
  return amend(target, { arrival: { ...arrival, stage: "Arrived" } });
}

/** The old copies of the disks go only once the new node has taken charge. */
export function afterArrival(move: Move, view: View, now: Instant): Step | undefined {
  const { vm, migration, source, target, arrival } = move;
  const departure = source?.spec.departure?.stage === "Left" ? undefined : source?.spec.departure;
  if (!migration && !departure) return undefined;
  // A source that has fallen silent clears up when it returns.
  const awaited = source && !source.spec.fenced && !nodeTrouble(arrival.fromNode, view);
  const word = source && departureReport(source);
  const figures = word?.phase === "Sent" && tell(move, copying(word), now);
  if (figures) return figures;
  const takingOver = target.status.phase === "Pending" && !target.spec.fenced;
  if (takingOver || (awaited && departure && word?.phase !== "Sent")) return moving(move);
  if (source && departure) return amend(source, { departure: { ...departure, stage: "Left" } });
  if (source && !isDeleting(source)) return { step: "DeleteInstance", instance: source };
  if (awaited || (vm.status.instance !== target.metadata.name && !target.spec.fenced)) return moving(move);
  const { verdict, status } = finished("Succeeded", ready("Moved", `it is on ${target.spec.nodeName}`), now);
  return tell(move, { verdict, status: { ...status, progress: 100 } }, now);
}

/** Removes what moves that are over have left behind. */
export function clearAway(instances: Instance[]): Write | undefined {
  for (const instance of instances) {
    const { arrival, departure } = instance.spec;
    if (departure && departure.stage !== "Left") return amend(instance, { departure: undefined });
    if ((departure || arrival?.stage === "Abandoned") && !isDeleting(instance))
      return { step: "DeleteInstance", instance };
  }
  return undefined;
}
