import { verdictOf } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { AGENT_SILENT, Node } from "../../resources/node.ts";
import { isAbandoned } from "../../resources/node-removal.ts";
import { type SandboxMachine, vmOfMachine } from "../../resources/sandbox-machine.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { hasEnded } from "../../resources/virtual-machine-instance.ts";
import { instancesByVm } from "../../runtime/indexes.ts";
import type { View } from "../../runtime/mirror.ts";

/** On a machine, whose status is its agent's: why the API server refused its VirtualMachine. */
export const REFUSED = "skerry.dev/refused";

/** Silence alone is not enough, and neither is a Fence that may yet be called off because the node is heard. */
export const hasDied = (node: Node): boolean =>
  node.status.bar !== undefined && (node.status.bar.eviction !== undefined || verdictOf(node).reason === AGENT_SILENT);

/** Why a node's machines are given up. */
export function lossOf(name: string, view: View): string | undefined {
  const node = view.get(Node, { name });
  if (!node || (isDeleting(node) && isAbandoned(node))) return `node ${name} was removed`;
  return hasDied(node) ? `node ${name} has failed` : undefined;
}

/** Why a machine will never work, or never again. */
export function failureOf(machine: SandboxMachine, view: View): string | undefined {
  const { spec, status } = machine;
  if (status.phase === "Failed") return verdictOf(machine).message || "its driver gave up";
  if (!spec.virtualMachine) return undefined;
  const vm = view.get(VirtualMachine, vmOfMachine(machine));
  if (vm ? isDeleting(vm) : status.phase !== "Starting") return "its VirtualMachine was deleted";
  if (!vm) return machine.metadata.annotations?.[REFUSED];
  const runs = view.lookup(instancesByVm, vm.metadata.uid);
  const ended = runs.find(hasEnded);
  if (ended) return ended.status.failure ?? `its guest has stopped (${ended.status.stopReason ?? "Fenced"})`;
  const { state, message } = verdictOf(vm);
  return state === "Stalled" && runs.length === 0 ? message : undefined;
}
