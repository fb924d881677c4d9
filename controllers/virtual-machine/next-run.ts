import { guestOf } from "../../placement/entries.ts";
import { explain } from "../../placement/explain.ts";
import { footprint } from "../../placement/model.ts";
import { isVerdict, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import { ownedBy } from "../../resources/definition/metadata.ts";
import { digest } from "../../resources/inline-volumes.ts";
import { machineOf } from "../../resources/machine.ts";
import { secondsOf } from "../../resources/values/duration.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import { isCalledOff, type VirtualMachineInstance, wasCutShort } from "../../resources/virtual-machine-instance.ts";
import { minutes } from "../../runtime/clock.ts";
import { instancesByVm } from "../../runtime/indexes.ts";
import type { View } from "../../runtime/mirror.ts";
import { booksOf } from "../books.ts";
import { assignCards } from "./addresses.ts";
import { diskObstacle } from "./disks.ts";
import { displacedRivalsOf, OUTRANKED, rivalsOf } from "./priority.ts";
import { userDataObstacle } from "./user-data.ts";
import { bookFunctions, functionObstacle, lackOfFunctions } from "./virtual-functions.ts";

const SHORT_RUN = minutes(2);

/** How many runs in a row, up to this ended one, were over soon after their start without being asked to. */
export function shortRunsUpTo(instance: VirtualMachineInstance): number {
  const { stoppedAt = "", startedAt = stoppedAt } = instance.status;
  const short = Date.parse(stoppedAt) - Date.parse(startedAt) < SHORT_RUN;
  return short && !isCalledOff(instance) ? instance.spec.shortRuns + 1 : 0;
}

export const nextRunNumber = ({ metadata, status }: VirtualMachine, view: View): number =>
  Math.max(status.run ?? 0, ...view.lookup(instancesByVm, metadata.uid).map(({ spec }) => spec.run)) + 1;

export const instanceMetadata = (vm: VirtualMachine, run: number) => ({
  // The name follows from the run, so a create that is sent twice makes one instance.
  name: `${vm.metadata.name}-${digest(vm.metadata.uid, run).slice(0, 6)}`,
  namespace: vm.metadata.namespace,
  labels: vm.metadata.labels,
  ownerReferences: [ownedBy(vm)],
});

type Plan = Manifest<VirtualMachineInstance> | Verdict;

/** The instance that would follow `last`, or what stands in its way. */
export function planRun(vm: VirtualMachine, last: VirtualMachineInstance | undefined, view: View): Plan {
  const plan = planAlone(vm, last, view);
  if ((last && !wasCutShort(last)) || isVerdict(plan)) return plan;
  const outranked = last
    ? displacedRivalsOf(vm, view).some(([rival, run]) => !isVerdict(planAlone(rival, run, view)))
    : rivalsOf(vm, view).some((rival) => !isVerdict(planAlone(rival, undefined, view)));
  return outranked ? waiting(OUTRANKED, "a VM of higher priority is placed first") : plan;
}

/** The room that the next run would take, if there can be one. */
export function successorOf(
  vm: VirtualMachine,
  last: VirtualMachineInstance,
  view: View,
): VirtualMachineInstance["spec"]["successor"] {
  const plan = planRun(vm, last, view);
  const nodeName = isVerdict(plan) ? undefined : plan.spec?.nodeName;
  return nodeName === undefined ? undefined : { nodeName, ...footprint(vm.spec) };
}

function planAlone(vm: VirtualMachine, last: VirtualMachineInstance | undefined, view: View): Plan {
  const { metadata, spec, status } = vm;
  const obstacle = diskObstacle(vm, view) ?? functionObstacle(spec.interfaces, view);
  if (obstacle) return obstacle;
  const lack = spec.state !== "Stopped" && userDataObstacle(vm, view);
  if (lack) return lack;
  const cards = assignCards(vm, last, view);
  if (isVerdict(cards)) return cards;
  const machine = machineOf(vm, cards);

  const books = booksOf(view);
  const guest = guestOf(vm, books, machine);
  const bookedOn = last?.spec.nodeName ?? status.nodeName;
  const decision = books.fleet.place(guest, { lastOn: bookedOn, lacks: lackOfFunctions(vm, cards, view) });
  if ("refusals" in decision) return waiting("NoNodeFits", explain(decision.refusals));

  const run = nextRunNumber(vm, view);
  // A VM that has been migrated keeps its home for as long as its disks or its booking keep it where it is.
  const home = (decision.node === bookedOn || Boolean(guest.pins?.length)) && (last?.spec.homeNode ?? status.homeNode);
  return {
    metadata: instanceMetadata(vm, run),
    spec: {
      virtualMachine: { name: metadata.name, uid: metadata.uid },
      run,
      shortRuns: last ? shortRunsUpTo(last) : 0,
      nodeName: decision.node,
      homeNode: home || decision.node,
      uuid: status.uuid ?? metadata.uid,
      state: spec.state === "Disabled" ? "Stopped" : spec.state,
      gracePeriodSeconds: secondsOf(spec.lifecycle.gracePeriod),
      description: spec.description,
      machine: { ...machine, interfaces: bookFunctions(vm, machine.interfaces, decision.node, view) },
    },
  };
}
