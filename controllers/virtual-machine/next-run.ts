import { explain } from "../../placement/explain.ts";
import { footprint, place } from "../../placement/place.ts";
import { isVerdict, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import { ownedBy } from "../../resources/definition/metadata.ts";
import { digest, inlineVolumes } from "../../resources/inline-volumes.ts";
import { secondsOf } from "../../resources/values/duration.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import { isCalledOff, type VirtualMachineInstance, volumesOf } from "../../resources/virtual-machine-instance.ts";
import { minutes } from "../../runtime/clock.ts";
import { instancesByVm } from "../../runtime/indexes.ts";
import type { View } from "../../runtime/mirror.ts";
import { assignCards } from "./addresses.ts";
import { candidatesFor } from "./candidates.ts";
import { diskObstacle, findVolume } from "./disks.ts";
import { machineOf } from "./machine.ts";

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

/** The instance that would follow `last`, or what stands in its way. */
export function planRun(
  vm: VirtualMachine,
  last: VirtualMachineInstance | undefined,
  view: View,
): Manifest<VirtualMachineInstance> | Verdict {
  const { metadata, spec, status } = vm;
  const obstacle = diskObstacle(vm, view);
  if (obstacle) return obstacle;
  const cards = assignCards(vm, last, view);
  if (isVerdict(cards)) return cards;
  const machine = machineOf(vm, cards);

  const pins = volumesOf(machine).flatMap((volume) => {
    const found = findVolume(vm, volume, view);
    const node = found?.status.nodeName ?? found?.spec.nodeName;
    return node ? [{ volume, node }] : [];
  });
  const pools = inlineVolumes(vm).flatMap((inline) => (findVolume(vm, inline.name, view) ? [] : [inline.spec.pool]));
  const candidates = candidatesFor(metadata.uid, { pools, networks: cards.map(({ network }) => network) }, view);
  const bookedOn = last?.spec.nodeName ?? status.nodeName;
  const decision = place(candidates, { ...spec.placement, needs: footprint(machine), pins, bookedOn });
  if ("refusals" in decision) return waiting("NoNodeFits", explain(decision.refusals));

  const run = nextRunNumber(vm, view);
  // A VM that has been migrated keeps its home for as long as its disks or its booking keep it where it is.
  const home = (decision.node === bookedOn || pins.length > 0) && (last?.spec.homeNode ?? status.homeNode);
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
      machine,
    },
  };
}
