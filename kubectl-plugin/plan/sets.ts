import { afterWrites } from "../../resources/quota-use.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineSet } from "../../resources/virtual-machine-set.ts";
import type { Instant } from "../../runtime/clock.ts";
import { refusalIn } from "../../runtime/writes/trial.ts";
import type { Readable } from "../readable.ts";
import { growthOf } from "../set-growth.ts";
import type { Write } from "./model.ts";

/** The VMs that the written sets would add. They share their set's entry, which so shows what stands in their way. */
export function writesOfSets(writes: Write[], cluster: Readable, now: Instant): Write[] {
  const future = afterWrites(cluster, writes);
  return writes
    .filter(({ kind }) => kind === VirtualMachineSet)
    .flatMap(({ after: set, entry }) => {
      try {
        const vms = growthOf(set as VirtualMachineSet, future, now);
        return vms.map((after) => ({ kind: VirtualMachine, before: undefined, after, entry }));
      } catch (error) {
        entry.obstacle = refusalIn(error).message;
        return [];
      }
    });
}
