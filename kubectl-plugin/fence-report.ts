import { verdictOf } from "../resources/definition/conditions.ts";
import { keyOf } from "../resources/definition/metadata.ts";
import { type Fence, type FencedMachine, isOver } from "../resources/fence.ts";

/** Whether there is no more to wait for. A status from before `generation` does not know of a confirmation. */
export function hasSettled(fence: Fence, generation: number): boolean {
  const { phase, observedGeneration } = fence.status;
  return isOver(fence) || (observedGeneration >= generation && (phase === "Recovered" || phase === "Failed"));
}

/** What keeps a Fence that has settled from being a success, with the way out. */
export function whyNotFenced(fence: Fence): string | undefined {
  const { nodeName } = fence.spec;
  const { message, reason } = verdictOf(fence);
  const again = `kubectl skerry fence ${nodeName}`;
  const lines = (wayOut: string) => `${nodeName} is not fenced: ${message || reason}\n${wayOut}`;
  if (fence.status.phase === "CalledOff") return lines(`The fence was called off. To begin another: ${again}`);
  if (fence.status.phase !== "Failed") return undefined;
  const callOff = `To call it off: kubectl delete fence ${fence.metadata.name}`;
  if (fence.spec.confirmedOffBy || message.includes("--confirm-off")) return lines(`Skerry keeps trying. ${callOff}`);
  return lines(`Skerry keeps trying. Once you know that ${nodeName} is off: ${again} --confirm-off\n${callOff}`);
}

export function describeOutcome(machine: FencedMachine): string {
  const { outcome, nodeName, message } = machine;
  const where = outcome === "Restarted" && nodeName ? ` on ${nodeName}` : "";
  return `${keyOf(machine)}: ${outcome.toLowerCase()}${where}${message ? `: ${message}` : ""}`;
}
