import { isDeepStrictEqual } from "node:util";
import { isReady, isVerdict, stalled, waiting } from "../../resources/definition/conditions.ts";
import { awaits, isDeleting, ORPHAN, ownersOf } from "../../resources/definition/metadata.ts";
import { declaredDrive } from "../../resources/live-changes.ts";
import { differences } from "../../resources/machine.ts";
import { isSandboxVm } from "../../resources/sandbox-machine.ts";
import { secondsOf } from "../../resources/values/duration.ts";
import { POWER_OFF, RESTART, type VirtualMachine } from "../../resources/virtual-machine.ts";
import {
  hasEnded,
  isCalledOff,
  isRun,
  type Machine,
  usesCeph,
  VirtualMachineInstance,
  wasCutShort,
} from "../../resources/virtual-machine-instance.ts";
import { tiedTo } from "../../resources/volume.ts";
import { backOff, type Instant, minutes, seconds } from "../../runtime/clock.ts";
import { instancesByVm } from "../../runtime/indexes.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { beginMove, continueMove } from "../migration/decide.ts";
import { nodeTrouble } from "../reports.ts";
import { attachmentsOf } from "./attachments.ts";
import { ownedVolumes, shedVolume, tendVolume } from "./decide-volumes.ts";
import { diskObstacle, findVolume } from "./disks.ts";
import { pluggedDisks } from "./hot-plug.ts";
import { planRun, shortRunsUpTo, successorOf } from "./next-run.ts";
import { pluggedCards } from "./plug-cards.ts";
import { type Rest, rest, type Step, type Write } from "./steps.ts";

type Instance = VirtualMachineInstance;

const instancesByOwner = indexBy(VirtualMachineInstance, (instance) => ownersOf(instance).map(({ uid }) => uid));

/** The latest first. One that is still to arrive on a node, or has left one, is no run of the VM. */
export const runsOf = (vm: VirtualMachine, view: View): Instance[] =>
  view
    .lookup(instancesByOwner, vm.metadata.uid)
    .filter(isRun)
    .sort((a, b) => b.spec.run - a.spec.run);

/** A request that came during a move names the instance on the old node. */
function names(annotation: string, vm: VirtualMachine, { metadata, spec }: Instance): boolean {
  const named = vm.metadata.annotations?.[annotation];
  return named !== undefined && (named === metadata.name || named === spec.arrival?.fromInstance);
}

const wantsToRun = (vm: VirtualMachine) =>
  !isDeleting(vm) && (vm.spec.state === "Running" || vm.spec.state === "Paused");

/** The next step that brings a VM's instances and volumes to what it declares. */
export function decide(vm: VirtualMachine, view: View, now: Instant): Step {
  const step = continueMove(vm, view, now) ?? decideInPlace(vm, view, now);
  return (step.step === "Rest" && !step.moving && beginMove(vm, runsOf(vm, view)[0], view, now)) || step;
}

function decideInPlace(vm: VirtualMachine, view: View, now: Instant): Step {
  if (awaits(vm, ORPHAN)) return rest();
  const runs = runsOf(vm, view);
  const [last] = runs;
  const leaving = isDeleting(vm) || vm.spec.state === "Disabled";
  const spent = runs.find((run) => !isDeleting(run) && (leaving || run !== last));

  const write = shedVolume(vm, view) ?? (last && steer(vm, last, view));
  if (write) return write;
  if (spent) return { step: "DeleteInstance", instance: spent };
  if (isDeleting(vm)) return last ? rest() : deleteVolumes(vm, view);
  if (leaving) return rest();
  if (!last) return awaitStray(vm, view) ?? begin(vm, last, view);
  // One writer per disk: nothing but its own agent's word that a run has ended, or a Fence's proof, allows the next.
  const step = runs.every(hasEnded)
    ? ((last.spec.fenced && awaitStray(vm, view)) ?? afterRun(vm, last, view, now))
    : duringRun(vm, last, view);
  return (step.step === "Rest" && !isDeleting(last) && tendVolume(vm, last, view)) || step;
}

/** Passes on to an instance whatever can change during a run. */
function steer(vm: VirtualMachine, instance: Instance, view: View): Write | undefined {
  const grace = vm.metadata.deletionGracePeriodSeconds || secondsOf(vm.spec.lifecycle.gracePeriod);
  const { description: _, attachments, successor: booked, ...kept } = instance.spec;
  const machine = {
    ...kept.machine,
    disks: pluggedDisks(vm, instance, view).map((disk) => withMedium(vm, disk, view)),
    interfaces: pluggedCards(vm, instance, view).cards,
  };
  // A guest is not stopped for a restart unless it can be started again, and the room for that is booked at once.
  const restarts = wantsToRun(vm) && names(RESTART, vm, instance);
  const successor = restarts && (kept.state === "Stopped" ? booked : successorOf(vm, instance, view));
  const spec = {
    ...kept,
    ...(successor && { successor }),
    ...(vm.spec.description !== undefined && { description: vm.spec.description }),
    state: successor ? "Stopped" : stateFor(vm, instance),
    gracePeriodSeconds: names(POWER_OFF, vm, instance) ? 0 : grace,
    machine,
    ...attachmentsOf(vm, { machine, attachments }, view),
  };
  return isDeepStrictEqual(spec, instance.spec)
    ? undefined
    : { step: "UpdateInstance", instance: { ...instance, spec } };
}

function stateFor(vm: VirtualMachine, instance: Instance): Instance["spec"]["state"] {
  if (!wantsToRun(vm) || instance.spec.state === "Stopped") return "Stopped";
  // No guest has booted yet, so an edit need not wait for a restart.
  if (instance.status.phase === "Provisioning" && differences(vm, instance.spec.machine).length > 0) return "Stopped";
  return vm.spec.state === "Paused" ? "Paused" : "Running";
}

/** A CD drive gets its declared medium as soon as that is ready. */
function withMedium(vm: VirtualMachine, drive: Machine["disks"][number], view: View): Machine["disks"][number] {
  const declared = declaredDrive(vm, drive);
  if (!declared) return drive;
  const { volume: _, ...empty } = drive;
  if (!declared.volume) return empty;
  const medium = declared.volume !== drive.volume && findVolume(vm, declared.volume, view);
  const atHand = medium && isReady(medium) && (tiedTo(medium) ?? vm.status.nodeName) === vm.status.nodeName;
  return atHand && !diskObstacle(vm, view) ? { ...empty, volume: declared.volume } : drive;
}

function duringRun(vm: VirtualMachine, instance: Instance, view: View): Rest {
  const plan = names(RESTART, vm, instance) && !isCalledOff(instance) && planRun(vm, instance, view);
  if (!plan || !isVerdict(plan)) return rest();
  return rest(stalled("RestartBlocked", `it keeps running, because it could not start again: ${plan.message}`));
}

function afterRun(vm: VirtualMachine, last: Instance, view: View, now: Instant): Step {
  const edited = differences(vm, last.spec.machine).length > 0;
  if (!wantsToRun(vm)) return edited || isDeleting(last) ? begin(vm, last, view) : rest();
  if (isCalledOff(last)) return begin(vm, last, view);
  if (wasCutShort(last)) return failOver(vm, last, view);

  const { stopReason, stoppedAt = "", failure } = last.status;
  const { onCrash, onGuestShutdown } = vm.spec.lifecycle;
  const start = `Start it with: kubectl skerry start ${vm.metadata.name}`;
  if (stopReason === "GuestShutdown" && onGuestShutdown === "Stop") {
    return rest(
      stalled(stopReason, `the guest powered itself off, and spec.lifecycle.onGuestShutdown is Stop. ${start}`),
    );
  }
  if (stopReason === "Crashed" && onCrash === "Stop") {
    return rest(stalled(stopReason, `the guest crashed, and spec.lifecycle.onCrash is Stop. ${start}`));
  }

  const failedToStart = stopReason === "StartFailed";
  // A guest that did run gets two restarts at once.
  const failures = shortRunsUpTo(last) - (failedToStart ? 0 : 2);
  const pause = backOff(failures, seconds(5), minutes(5));
  // The time is by the node's clock; one that is far ahead must not hold the restart back.
  const since = Math.abs(now - Date.parse(stoppedAt));
  if (failures <= 0 || edited || since >= pause) return begin(vm, last, view);
  const retry = `It is tried again after ${pause / 1000} s`;
  const obstacle = failedToStart
    ? stalled(stopReason, `libvirt could not start it: ${failure}. ${retry}, or when its spec changes`)
    : waiting(
        "BackingOff",
        `it keeps stopping (${stopReason}). ${retry}. See: kubectl skerry logs ${vm.metadata.name}`,
      );
  return rest(obstacle, pause - since);
}

function failOver(vm: VirtualMachine, last: Instance, view: View): Step {
  const { nodeName } = last.spec;
  if (vm.spec.availability?.restartOnNodeFailure !== false || !nodeTrouble(nodeName, view))
    return begin(vm, last, view);
  const wayOut = `To start it on another: kubectl skerry restart ${vm.metadata.name}`;
  return rest(
    waiting(
      "NodeFenced",
      `it waits for node ${nodeName}, as spec.availability.restartOnNodeFailure is false. ${wayOut}`,
    ),
  );
}

/** With the old node's word missing, only the new node can say that the guest of an abandoned move does not run. */
function awaitStray(vm: VirtualMachine, view: View): Rest | undefined {
  const stray = view
    .lookup(instancesByVm, vm.metadata.uid)
    .find((one) => one.spec.arrival?.live && one.spec.arrival.stage === "Abandoned" && usesCeph(one) && !hasEnded(one));
  return stray && rest(waiting("Clearing", `waiting for node ${stray.spec.nodeName} to end what it has of the guest`));
}

function begin(vm: VirtualMachine, last: Instance | undefined, view: View): Step {
  if (isSandboxVm(vm) && (last || vm.status.run)) return rest(stalled("SandboxEnded", "a sandbox runs only once"));
  const plan = planRun(vm, last, view);
  return isVerdict(plan) ? rest(plan) : { step: "CreateInstance", instance: plan };
}

function deleteVolumes(vm: VirtualMachine, view: View): Step {
  const volumes = ownedVolumes(vm, view);
  const volume = volumes.find((one) => !isDeleting(one));
  if (volume) return { step: "DeleteVolume", volume };
  if (!volumes[0]) return { step: "Release" };
  return rest(waiting("Deleting", `waiting for Volume ${volumes[0].metadata.name} to be deleted`));
}
