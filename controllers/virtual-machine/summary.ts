import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import {
  type Condition,
  isCurrent,
  isReady,
  isVerdict,
  ready,
  type Verdict,
  verdictOf,
  waiting,
} from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { awaitingRestart, disksToPlug } from "../../resources/live-changes.ts";
import { addressesOf } from "../../resources/network-addresses.ts";
import { Node } from "../../resources/node.ts";
import { RESTART_REQUIRED, type VirtualMachine } from "../../resources/virtual-machine.ts";
import {
  hasEnded,
  isCalledOff,
  type VirtualMachineInstance,
  volumesOf,
  wasCutShort,
} from "../../resources/virtual-machine-instance.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Outcome } from "../../runtime/reconciler.ts";
import { actingFence } from "../fence/indexes.ts";
import { tieOf } from "../fence/runs.ts";
import { nodeTrouble } from "../reports.ts";
import { findVolume, unfinishedVolume } from "./disks.ts";
import { plugObstacle } from "./hot-plug.ts";
import { planRun } from "./next-run.ts";
import { pluggedCards } from "./plug-cards.ts";
import type { Rest } from "./steps.ts";
import { userDataConditions } from "./user-data.ts";

type Instance = VirtualMachineInstance;
type Standing = [VirtualMachine["status"]["phase"], Verdict];

/** A VM's status, from its latest run and from why the controller came to rest. */
export function summarize(
  vm: VirtualMachine,
  last: Instance | undefined,
  { obstacle, again, moving }: Rest,
  view: View,
): Outcome<VirtualMachine> {
  const [phase, verdict] = !last
    ? withoutRun(vm, obstacle)
    : moving
      ? duringMove(last, moving, view)
      : hasEnded(last)
        ? afterRun(vm, last, obstacle, view)
        : duringRun(vm, last, view);
  const booking = last
    ? {
        nodeName: last.spec.nodeName,
        homeNode: last.spec.homeNode ?? last.spec.nodeName,
        instance: last.metadata.name,
        run: last.spec.run,
        uuid: last.spec.uuid,
        interfaces: last.spec.machine.interfaces.map((card) => ({
          network: card.network,
          mac: card.mac,
          addresses: addressesOf(card),
        })),
        disks: last.spec.machine.disks.map(({ name, volume }) => ({ name, volume })),
      }
    : { nodeName: undefined, instance: undefined };
  return {
    status: { phase, ...booking },
    verdict: obstacle ?? verdict,
    conditions: [restartRequired(vm, last, view), ...userDataConditions(vm, view)],
    again,
  };
}

function withoutRun(vm: VirtualMachine, obstacle: Verdict | undefined): Standing {
  if (isDeleting(vm)) return ["Stopped", waiting("Deleting", "it is being deleted")];
  return obstacle ? ["Pending", obstacle] : ["Stopped", ready("Disabled", "it is off, and books no capacity")];
}

function afterRun(vm: VirtualMachine, last: Instance, obstacle: Verdict | undefined, view: View): Standing {
  if (obstacle && vm.spec.state !== "Stopped") {
    if (isCalledOff(last) || wasCutShort(last)) return ["Pending", obstacle];
    return [last.status.stopReason === "GuestShutdown" ? "Stopped" : "Failed", obstacle];
  }
  if (isDeleting(last))
    return ["Stopped", waiting("Clearing", `waiting for node ${last.spec.nodeName} to clear it away`)];
  return ["Stopped", awaitedVolume(vm, last, view) ?? ready("Stopped", "it is off, as declared")];
}

function unknown(instance: Instance, view: View): Standing | undefined {
  const { nodeName } = instance.spec;
  const node = view.get(Node, { name: nodeName });
  const fence = node?.status.bar && actingFence(node, view);
  const tie = fence?.status.proof && tieOf(instance, fence, view.get(Cluster, { name: CLUSTER_NAME }), view);
  if (tie) return ["Unknown", waiting("NodeFenced", tie)];
  const trouble = nodeTrouble(nodeName, view);
  return trouble ? ["Unknown", waiting("NodeNotReady", `waiting for ${trouble}`)] : undefined;
}

/** A guest that moves live is as declared throughout. */
function duringMove(last: Instance, { to, live }: NonNullable<Rest["moving"]>, view: View): Standing {
  return unknown(last, view) ?? ["Migrating", (live ? ready : waiting)("Migrating", `it is moving to ${to}`)];
}

function duringRun(vm: VirtualMachine, instance: Instance, view: View): Standing {
  const { nodeName } = instance.spec;
  const silence = unknown(instance, view);
  if (silence) return silence;
  const { phase } = instance.status;
  const reported = verdictOf(instance);
  if (isCalledOff(instance)) {
    // An instance that only books a Stopped VM's place has nothing to stop.
    const booking = phase === "Pending" && ["Pending", "Stopped"].includes(vm.status.phase);
    return [
      booking ? vm.status.phase : "Stopping",
      phase === "Stopping" ? reported : waiting("Stopping", `waiting for node ${nodeName}`),
    ];
  }
  if (phase === "Pending" || phase === "Provisioning") {
    const volume = awaitedVolume(vm, instance, view);
    if (volume) return ["Provisioning", volume];
    const starting = waiting("Starting", `node ${nodeName} is starting it`);
    return ["Starting", ["New", "WaitingForVolume"].includes(reported.reason) ? starting : reported];
  }
  if (reported.state !== "Ready") return [phase, reported];
  if (!isCurrent(instance)) return [phase, waiting("Updating", `waiting for node ${nodeName} to apply a change`)];
  const unplugged = disksToPlug(vm, instance).map((disk) => plugObstacle(vm, disk, instance, view));
  const { obstacle } = pluggedCards(vm, instance, view);
  return [phase, awaitedVolume(vm, instance, view) ?? unplugged.find(Boolean) ?? obstacle ?? reported];
}

function awaitedVolume(vm: VirtualMachine, instance: Instance, view: View): Verdict | undefined {
  for (const name of volumesOf(instance.spec.machine)) {
    const volume = findVolume(vm, name, view);
    if (!volume || !(isReady(volume) || isDeleting(volume))) return unfinishedVolume(name, volume);
  }
  return undefined;
}

function restartRequired(vm: VirtualMachine, last: Instance | undefined, view: View): Condition {
  const fields = awaitingRestart(vm, last);
  if (fields.length === 0) return { type: RESTART_REQUIRED, status: "False", reason: "UpToDate", message: "" };
  const changes = `changes to ${fields.join(", ")} apply at the next start`;
  const plan = planRun(vm, last, view);
  const message =
    isVerdict(plan) && plan.reason === "NoNodeFits"
      ? `${changes}, for which ${plan.message}`
      : `${changes}: kubectl skerry restart ${vm.metadata.name}`;
  return { type: RESTART_REQUIRED, status: "True", reason: "SpecChanged", message };
}
