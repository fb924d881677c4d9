import { ready, stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { isCancelled, type Migration } from "../../resources/migration.ts";
import { Node } from "../../resources/node.ts";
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
 * it has no guest any more, or when the guest has run on the target. It is given up when the source says that it failed.
 */
export function duringMove(move: Move, view: View, now: Instant): Step {
  const { source, target, arrival } = move;
  const departure = source?.spec.departure?.toInstance === target.metadata.uid ? source.spec.departure : undefined;
  const word = source && departure && departureReport(source);
  if (word?.phase === "Sent" || target.status.arrival?.resumed) return commit(move, view);

  const objection = objectionTo(move, view);
  if (source && !departure && !objection) return depart(move, source, view);
  if (!source || !departure || word?.phase === "Failed") {
    const failure = objection ?? stalled("TransferFailed", word?.failure ?? "its instance on the old node is gone");
    return giveUp(move, failure, view, now) ?? amend(target, { arrival: { ...arrival, stage: "Abandoned" } });
  }
  if (objection && departure.stage === "Sending")
    return amend(source, { departure: { ...departure, stage: "Withdrawn" } });

  const silence = nodeTrouble(source.spec.nodeName, view);
  const stopping = !arrival.live && !hasEnded(source) && waiting("Stopping", "waiting for the guest to shut down");
  const hold = silence
    ? waiting("NodeNotReady", `only the old node can say how this ends. Waiting for ${silence}`)
    : stopping;
  return tell(move, { ...copying(word), ...(hold && { verdict: hold }) }, now) ?? moving(move);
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
  if (trouble) return stalled("TargetLost", `it lost ${trouble}`);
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
  return amend(source, { departure, state: target.spec.state });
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
  const awaited = source && !nodeTrouble(arrival.fromNode, view);
  const word = source && departureReport(source);
  const figures = word?.phase === "Sent" && tell(move, copying(word), now);
  if (figures) return figures;
  if (target.status.phase === "Pending" || (awaited && departure && word?.phase !== "Sent")) return moving(move);
  if (source && departure) return amend(source, { departure: { ...departure, stage: "Left" } });
  if (source && !isDeleting(source)) return { step: "DeleteInstance", instance: source };
  if (awaited || vm.status.instance !== target.metadata.name) return moving(move);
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
