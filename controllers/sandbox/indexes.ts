import { isDeleting } from "../../resources/definition/metadata.ts";
import { Sandbox } from "../../resources/sandbox.ts";
import { SandboxMachine } from "../../resources/sandbox-machine.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";

/** By the uid of their Sandbox. */
export const machinesByHolder = indexBy(SandboxMachine, ({ spec }) => [spec.holder?.uid]);
export const machinesByNode = indexBy(SandboxMachine, ({ spec }) => [spec.nodeName]);
export const machinesByClass = indexBy(SandboxMachine, ({ spec }) => [spec.class.name]);

export const isWarm = (machine: SandboxMachine): boolean => !machine.spec.holder && !isDeleting(machine);

export const isWaiting = (sandbox: Sandbox): boolean =>
  sandbox.status.phase === "Pending" && !sandbox.spec.released && !isDeleting(sandbox);

const sandboxesByWaiting = indexBy(Sandbox, (sandbox) => (isWaiting(sandbox) ? ["waiting"] : []));

export const waitingIn = (view: View): Sandbox[] => view.lookup(sandboxesByWaiting, "waiting");

export function holderOf({ spec: { holder } }: SandboxMachine, view: View): Sandbox | undefined {
  const sandbox = holder && view.get(Sandbox, holder);
  return sandbox?.metadata.uid === holder?.uid ? sandbox : undefined;
}

/** Whether a Sandbox has this machine, or has been given it and does not say so yet. */
export const isWantedBy = (sandbox: Sandbox, { metadata, spec }: SandboxMachine): boolean =>
  isWaiting(sandbox)
    ? !sandbox.status.setbacks?.some(({ machine, option }) => machine === metadata.name || option === spec.class.option)
    : !sandbox.status.end && sandbox.status.machine === metadata.name;
