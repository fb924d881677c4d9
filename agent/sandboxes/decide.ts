import type { SandboxMachine } from "../../resources/sandbox-machine.ts";

export type Step = "Destroy" | "Prepare" | "Deliver" | "Tend";

/** The next step for a machine. One that has been Ready is never prepared again, so none is used twice. */
export function decide({ metadata, spec, status }: SandboxMachine): Step {
  if (metadata.deletionTimestamp || status.phase === "Failed" || status.phase === "Destroyed") return "Destroy";
  if (status.phase === "Starting") return "Prepare";
  return spec.holder && status.holderUid !== spec.holder.uid ? "Deliver" : "Tend";
}
