import { findCondition, verdictOf } from "../../resources/definition/conditions.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import { type Instant, minutes } from "../../runtime/clock.ts";
import { namesOf } from "../reports.ts";
import type { Deduction } from "./score.ts";

/** What is on its way gets this long, or each start of a VM would be a fault, and several writes. */
export const GRACE = minutes(1);

/** From when a VM counts as not as declared. Undefined while it is Ready. */
export function countsFrom(vm: VirtualMachine): Instant | undefined {
  const { state } = verdictOf(vm);
  if (state === "Ready") return undefined;
  if (state === "Stalled") return 0;
  return Date.parse(findCondition(vm, "Ready")?.lastTransitionTime ?? vm.metadata.creationTimestamp) + GRACE;
}

export const graceTimes = (vms: VirtualMachine[]): Instant[] => vms.flatMap((vm) => countsFrom(vm) ?? []);

export function vmDeductions(name: string, what: string, vms: VirtualMachine[], now: Instant): Deduction[] {
  const amiss = vms.filter((vm) => (countsFrom(vm) ?? Number.POSITIVE_INFINITY) <= now);
  if (amiss.length === 0) return [];
  const message = `${what}: ${namesOf(amiss)}. See: kubectl get vms -A -o wide`;
  return [{ name, points: Math.min(5 * amiss.length, 30), message }];
}
