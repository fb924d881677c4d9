// What each power command writes to a VM, and how it tells that the VM has followed. No I/O.
import { isDeepStrictEqual } from "node:util";
import { isCurrent, verdictOf } from "./definition/conditions.ts";
import { POWER_OFF, RESTART, type VirtualMachine } from "./virtual-machine.ts";

export interface PowerRequest {
  state: VirtualMachine["spec"]["state"];
  annotations: Record<string, string>;
}

const wantsToRun = ({ spec }: VirtualMachine) => spec.state === "Running" || spec.state === "Paused";
const isOff = ({ status }: VirtualMachine) => status.phase === "Stopped" || status.phase === "Failed";
const namingRun = ({ status }: VirtualMachine, annotation: string, wanted = false) =>
  wanted && status.instance ? { [annotation]: status.instance } : {};

export function toStart(vm: VirtualMachine): PowerRequest {
  // A guest that ended by itself leaves spec.state as it was, so setting that again would change nothing.
  return { state: "Running", annotations: namingRun(vm, RESTART, wantsToRun(vm) && isOff(vm)) };
}

export function toStop(vm: VirtualMachine, force?: boolean): PowerRequest {
  return { state: wantsToRun(vm) ? "Stopped" : vm.spec.state, annotations: namingRun(vm, POWER_OFF, force) };
}

export function toRestart(vm: VirtualMachine, force?: boolean): PowerRequest {
  const { name } = vm.metadata;
  if (!wantsToRun(vm)) {
    throw new Error(
      `${name}: it is declared ${vm.spec.state}, so nothing runs to restart. Try: kubectl skerry start ${name}`,
    );
  }
  if (!vm.status.instance) throw new Error(`${name}: it has not run yet: ${verdictOf(vm).message}`);
  return { state: vm.spec.state, annotations: { ...namingRun(vm, RESTART, true), ...namingRun(vm, POWER_OFF, force) } };
}

export type Standing = { is: "done" } | { is: "under way"; news: string } | { is: "failed"; why: string };

/** Where `vm` stands, given the VM as it was stored with the request. */
export function standing(vm: VirtualMachine, asked: VirtualMachine): Standing {
  if (vm.metadata.uid !== asked.metadata.uid || vm.metadata.deletionTimestamp) {
    return { is: "failed", why: "it has been deleted" };
  }
  // A watch may begin with a version from before the request.
  if (vm.metadata.generation < asked.metadata.generation) return { is: "under way", news: "" };
  if (vm.spec.state !== asked.spec.state) {
    return { is: "failed", why: `someone else has set its spec.state to ${vm.spec.state}` };
  }
  if (!isCurrent(vm)) return { is: "under way", news: "" };

  const { instance, phase } = vm.status;
  const restarting = wantsToRun(vm) && instance !== undefined && instance === asked.metadata.annotations?.[RESTART];
  if (wantsToRun(vm) ? phase === vm.spec.state && !restarting : isOff(vm)) return { is: "done" };

  const verdict = verdictOf(vm);
  // An annotation raises no generation, so only a change in the verdict shows that the restart has been noticed.
  const unnoticed = isDeepStrictEqual(verdict, verdictOf(asked)) && verdict.reason !== "RestartBlocked";
  if (restarting && unnoticed) return { is: "under way", news: "" };
  if (verdict.state === "Stalled") return { is: "failed", why: verdict.message || verdict.reason };
  return { is: "under way", news: verdict.message };
}
