import type { Books } from "../../placement/books.ts";
import { guestOf } from "../../placement/entries.ts";
import { type Condition, findCondition } from "../../resources/definition/conditions.ts";
import { keyOf } from "../../resources/definition/metadata.ts";
import { PROTECTED } from "../../resources/placement.ts";
import { Pool } from "../../resources/pool.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";

const unprotected = (reason: string, message: string): Condition => ({
  type: PROTECTED,
  status: "False",
  reason,
  message,
});

/** Whether room is kept for a VM on other nodes. It names no spot, or each placement would rewrite other VMs. */
export function protectionOf(vm: VirtualMachine, books: Books): Condition {
  const { fleet } = books;
  const booking = fleet.booking(keyOf(vm.metadata));
  const { disks = [] } = booking ?? guestOf(vm, books);
  const local = disks.find(({ shared, pool }) => !shared && books.get(Pool, { name: pool }));
  if (local) {
    const message = `it has a local disk, in Pool ${local.pool}, and is down for as long as its node is. Only a VM with all its disks in Ceph Pools can fail over`;
    return unprotected("LocalDisks", message);
  }
  if (vm.spec.availability?.restartOnNodeFailure === false) {
    return unprotected("NotRequested", "its spec.availability.restartOnNodeFailure is false");
  }
  if (fleet.policy.mode === "Ignore") {
    return unprotected("NotChecked", "the Cluster's spec.placement.redundancy.mode is Ignore");
  }
  const protection = fleet.protection(keyOf(vm.metadata));
  switch (protection.state) {
    case "Unprotected":
      return unprotected("NotPlaced", "it is on no node");
    case "Confined":
      return unprotected(
        "NoOtherNode",
        `after the loss of ${protection.loss} no node may run it. Add or uncordon a node, or widen its spec.placement`,
      );
    case "NoRoom":
      return unprotected(
        "NoRoom",
        `N+1 does not hold: after the loss of ${protection.loss} there is no room for it. See: kubectl describe cluster`,
      );
    case "Protected": {
      const message = "other nodes have room for it, should its own be lost";
      return { type: PROTECTED, status: "True", reason: "RoomKept", message };
    }
  }
}

/** Whether what a VM says of its protection is no longer so. */
export function misstatesProtection(vm: VirtualMachine, books: Books): boolean {
  const stated = findCondition(vm, PROTECTED);
  return stated !== undefined && stated.message !== protectionOf(vm, books).message;
}
