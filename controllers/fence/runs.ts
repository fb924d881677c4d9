// Which runs a proof ends, and what has become of their VMs.
import { type Cluster, fencingOf } from "../../resources/cluster.ts";
import { verdictOf } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { type Fence, type FencedMachine, isOff, isOver } from "../../resources/fence.ts";
import { Network } from "../../resources/network.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { hasEnded, isRun, type VirtualMachineInstance, volumesOf } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import { instancesByNode, instancesByVm } from "../../runtime/indexes.ts";
import type { View } from "../../runtime/mirror.ts";
import { booksOf } from "../books.ts";

type Instance = VirtualMachineInstance;

/** Why a Fence's proof does not free this run's VM from its node. */
export function tieOf(instance: Instance, fence: Fence, cluster: Cluster | undefined, view: View): string | undefined {
  const { metadata, spec } = instance;
  const local = volumesOf(spec.machine).find((name) => !view.get(Volume, { ...metadata, name })?.status.portable);
  const held =
    local ?? spec.departure?.files[0]?.volume ?? (isRun(instance) ? undefined : spec.arrival?.volumes[0]?.name);
  if (held) return `it waits for ${spec.nodeName} to return, because Volume ${held} is on that node's own disks`;
  if (isOff(fence) || hasEnded(instance) || fencingOf(cluster).bridgedGuests === "Restart") return undefined;
  const open = spec.machine.interfaces.find(
    ({ network: name }) => view.get(Network, { name })?.spec.type !== "Managed",
  );
  const wayOut = `If you are sure that the node is off: kubectl skerry fence ${spec.nodeName} --confirm-off`;
  return open && `its old guest may still be on Network ${open.network}, where Skerry cannot cut it off. ${wayOut}`;
}

/** Whether a VM waits that would restart if the node were known to be off. */
export function waitsForPower(fence: Fence, cluster: Cluster | undefined, view: View): boolean {
  const ifOff: Fence = { ...fence, status: { ...fence.status, proof: "PowerOff" } };
  return view
    .lookup(instancesByNode, fence.spec.nodeName)
    .some((one) => !one.spec.fenced && tieOf(one, fence, cluster, view) && !tieOf(one, ifOff, cluster, view));
}

const vmOf = ({ metadata, spec }: Instance, view: View) =>
  view.get(VirtualMachine, { namespace: metadata.namespace, name: spec.virtualMachine.name });

/** The Fence's list, with each VM that has an instance on the node. One domain's runs all end, or none of them. */
export function listMachines(fence: Fence, cluster: Cluster | undefined, view: View): FencedMachine[] {
  const listed = new Map(fence.status.virtualMachines.map((one) => [one.uuid, one]));
  const instances = view.lookup(instancesByNode, fence.spec.nodeName);
  const tied = new Set(instances.filter((one) => tieOf(one, fence, cluster, view)).map(({ spec }) => spec.uuid));
  for (const { metadata, spec } of instances) {
    const { uuid, virtualMachine } = spec;
    const fresh = {
      namespace: metadata.namespace ?? "",
      name: virtualMachine.name,
      uuid,
      outcome: "Restarting" as const,
    };
    listed.set(uuid, { ...(listed.get(uuid) ?? fresh), ...(!tied.has(uuid) && { ended: true }) });
  }
  return [...listed.values()];
}

/** In the order in which their VMs get room: by priority, and then those for which N+1 has kept it. */
export function runsToEnd({ spec, status }: Fence, view: View): Instance[] {
  const ended = new Set(status.virtualMachines.filter((one) => one.ended).map(({ uuid }) => uuid));
  const ranked = view
    .lookup(instancesByNode, spec.nodeName)
    .filter((instance) => !instance.spec.fenced && ended.has(instance.spec.uuid))
    .map((instance) => ({
      instance,
      priority: vmOf(instance, view)?.spec.availability?.priority ?? 0,
      covered:
        booksOf(view).fleet.protection(`${instance.metadata.namespace}/${instance.spec.virtualMachine.name}`).state ===
        "Protected",
    }));
  return ranked.sort((a, b) => b.priority - a.priority || +b.covered - +a.covered).map(({ instance }) => instance);
}

export const isOpen = ({ outcome }: FencedMachine): boolean => outcome === "Restarting" || outcome === "Waiting";

/** A VM's entry as of now. One that runs again, or is meant not to, stays as it is. */
export function followMachine(
  entry: FencedMachine,
  fence: Fence,
  cluster: Cluster | undefined,
  view: View,
): FencedMachine {
  if (!isOpen(entry)) return entry;
  const { nodeName: _, message: _message, ...known } = entry;
  const vm = view.get(VirtualMachine, entry);
  const runs = vm ? view.lookup(instancesByVm, vm.metadata.uid).filter(isRun) : [];
  const [last] = runs.sort((a, b) => b.spec.run - a.spec.run);
  if (!vm || isDeleting(vm) || (last && last.spec.uuid !== entry.uuid)) return { ...known, outcome: "Deleted" };
  const stays = last && !last.spec.fenced && last.spec.nodeName === fence.spec.nodeName && !isOver(fence);
  if (stays)
    return { ...known, outcome: "Waiting", message: tieOf(last, fence, cluster, view) ?? "it waits for its node" };
  if (vm.spec.state === "Stopped" || vm.spec.state === "Disabled") return { ...known, outcome: "Stopped" };
  if (last && !hasEnded(last) && ["Running", "Paused"].includes(last.status.phase)) {
    // A creation time has whole seconds.
    const isNew = Date.parse(last.metadata.creationTimestamp) > Date.parse(fence.status.timeline[0]?.time ?? "") - 1000;
    return { ...known, outcome: isNew ? "Restarted" : "Stayed", nodeName: last.spec.nodeName };
  }
  const { state, reason, message } = verdictOf(vm);
  const stuck = state === "Stalled" || (vm.status.phase === "Pending" && !["Outranked", "Clearing"].includes(reason));
  return stuck ? { ...known, outcome: "Waiting", message } : { ...known, outcome: "Restarting" };
}
