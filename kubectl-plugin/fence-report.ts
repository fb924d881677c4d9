import { verdictOf } from "../resources/definition/conditions.ts";
import { keyOf } from "../resources/definition/metadata.ts";
import { type Fence, type FencedMachine, isOff, isOver, isRefused } from "../resources/fence.ts";

/** Skerry first makes sure that the node does not answer, and the phase stays as it was meanwhile. */
const weighsConfirmation = (fence: Fence) => !!fence.spec.confirmedOffBy && !isOff(fence) && !isRefused(fence);

/** Whether there is no more to wait for. A status from before `generation` does not know of a confirmation. */
export function hasSettled(fence: Fence, generation: number): boolean {
  const { phase, observedGeneration } = fence.status;
  if (isOver(fence)) return true;
  return (
    (phase === "Recovered" || phase === "Failed") && observedGeneration >= generation && !weighsConfirmation(fence)
  );
}

/** What keeps a Fence that has settled from being a success, with the way out. */
export function whyNotFenced(fence: Fence): string | undefined {
  const { nodeName } = fence.spec;
  const { message, reason } = verdictOf(fence);
  const lines = (wayOut: string) => `${nodeName} is not fenced: ${message || reason}\n${wayOut}`;
  if (fence.status.phase === "CalledOff") return lines(`To begin another fence: kubectl skerry fence ${nodeName}`);
  if (fence.status.phase !== "Failed") return undefined;
  return lines(`Skerry keeps trying. To call it off: kubectl delete fence ${fence.metadata.name}`);
}

export function describeOutcome(machine: FencedMachine): string {
  const { outcome, nodeName, message } = machine;
  const where = outcome === "Restarted" && nodeName ? ` on ${nodeName}` : "";
  return `${keyOf(machine)}: ${outcome.toLowerCase()}${where}${message ? `: ${message}` : ""}`;
}
