import { isVerdict, ready, stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import type { Migration } from "../../resources/migration.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import type { Instant } from "../../runtime/clock.ts";
import { instancesByVm } from "../../runtime/indexes.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Step, Write } from "../virtual-machine/steps.ts";
import { openMigrations } from "./indexes.ts";
import { planMove } from "./plan.ts";
import { finished, pending, report } from "./reports.ts";
import { afterArrival, cancellation, clearAway, duringMove, type Move, writeOff } from "./under-way.ts";

type Instance = VirtualMachineInstance;

/** The next step of a move that has begun. While there is one, nothing else is decided for the VM. */
export function continueMove(vm: VirtualMachine, view: View, now: Instant): Step | undefined {
  const instances = view.lookup(instancesByVm, vm.metadata.uid);
  const open = openMigrations(vm, view);
  for (const target of instances) {
    const { arrival } = target.spec;
    if (!arrival || arrival.stage === "Abandoned") continue;
    const migration = open.find(({ metadata }) => metadata.uid === arrival.migration.uid);
    const source = instances.find(({ metadata }) => metadata.name === arrival.fromInstance);
    const move: Move = { vm, migration, source, target, arrival };
    const step = arrival.stage === "Receiving" ? duringMove(move, view, now) : afterArrival(move, view, now);
    if (step) return (step.step === "Rest" && (writeOff(move, view) ?? holdBack(open, migration, view, now))) || step;
  }
  return clearAway(instances);
}

/** Begins the oldest Migration that waits, or says why not. It is asked only of a VM that is otherwise at rest. */
export function beginMove(vm: VirtualMachine, last: Instance | undefined, view: View, now: Instant): Write | undefined {
  const open = openMigrations(vm, view);
  const [migration] = open;
  if (!migration) return undefined;
  const next = judge(vm, last, migration, view, now);
  return ("step" in next ? next : report(migration, next, now)) ?? holdBack(open, migration, view, now);
}

function judge(vm: VirtualMachine, last: Instance | undefined, migration: Migration, view: View, now: Instant) {
  const { targetNode, draining, permanent } = migration.spec;
  const cancelled = cancellation(migration, view);
  if (cancelled) return finished("Cancelled", cancelled, now);
  if (draining && last?.spec.nodeName !== draining) {
    return finished("Succeeded", ready("AlreadyThere", `it is not on ${draining}`), now);
  }
  if (isDeleting(vm)) return finished("Failed", stalled("VirtualMachineDeleted", "the VM is being deleted"), now);
  if (vm.spec.state === "Disabled" && draining) return pending(waiting("Clearing", "the VM is giving up its place"));
  if (!last || vm.spec.state === "Disabled") {
    const unbooked = "the VM is on no node. One that is Disabled can be moved once its state is Stopped";
    return finished("Failed", stalled("NotPlaced", unbooked), now);
  }
  if (last.spec.nodeName === targetNode) {
    if (permanent && last.spec.homeNode !== targetNode) {
      return {
        step: "UpdateInstance",
        instance: { ...last, spec: { ...last.spec, homeNode: targetNode } },
      } satisfies Write;
    }
    return finished("Succeeded", ready("AlreadyThere", `it is on ${targetNode} already`), now);
  }
  const plan = planMove(vm, last, migration, view);
  if (!isVerdict(plan)) return { step: "CreateInstance", instance: plan } satisfies Write;
  return plan.state === "Stalled" && !draining ? finished("Failed", plan, now) : pending(plan);
}

/** A VM makes one move at a time. */
function holdBack(open: Migration[], first: Migration | undefined, view: View, now: Instant): Write | undefined {
  const behind: Verdict = waiting("Queued", "waiting for an earlier move of this VM");
  return open
    .filter((other) => other !== first)
    .map((other) => {
      const cancelled = cancellation(other, view);
      return report(other, cancelled ? finished("Cancelled", cancelled, now) : pending(behind), now);
    })
    .find(Boolean);
}
