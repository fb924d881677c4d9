import { randomUUID } from "node:crypto";
import { memberNames, memberOf } from "../resources/set-members.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import type { VirtualMachineSet } from "../resources/virtual-machine-set.ts";
import type { Instant } from "../runtime/clock.ts";
import { created } from "../runtime/writes/lifecycle.ts";
import type { Catalogue } from "../runtime/writes/templates.ts";

/** The VMs that a set would add to those in `objects`. Throws ApiError where they would be refused. */
export const growthOf = (set: VirtualMachineSet, objects: Catalogue, now: Instant): VirtualMachine[] =>
  memberNames(set)
    .filter((name) => !objects.get(VirtualMachine, { namespace: set.metadata.namespace, name }))
    .map((name) => created(VirtualMachine, memberOf(set, name), randomUUID(), now, objects).object as VirtualMachine);
