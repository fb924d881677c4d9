import { isReady, ready, stalled, type Verdict, verdictOf, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { inlineVolumes } from "../../resources/inline-volumes.ts";
import { memberNames, REVISION, revisionOf, SET_ASIDE } from "../../resources/set-members.ts";
import { some } from "../../resources/values/lists.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import type { VirtualMachineSet } from "../../resources/virtual-machine-set.ts";

export type Step =
  | { step: "Create"; name: string }
  | { step: "Delete"; vm: VirtualMachine }
  | { step: "SetAside"; vm: VirtualMachine }
  | { step: "Recall"; vm: VirtualMachine };

export interface Decision {
  steps: Step[];
  verdict: Verdict;
  counts: { replicas: number; readyReplicas: number; updatedReplicas: number };
}

export interface Observed {
  /** The VMs that the set owns. */
  members: VirtualMachine[];
  /** Whether any VM of the namespace has this name. */
  exists(name: string): boolean;
  /** Whether deleting this VM would destroy a Volume that its spec no longer implies. */
  ownsVolumes(vm: VirtualMachine): boolean;
}

const nameOf = ({ metadata }: VirtualMachine) => metadata.name;
const isAside = ({ metadata }: VirtualMachine) => metadata.annotations?.[SET_ASIDE] !== undefined;
const isFit = (vm: VirtualMachine) => !isDeleting(vm) && !isAside(vm) && isReady(vm);

/** What brings a set's VMs nearer to its spec. */
export function decide(set: VirtualMachineSet, { members, exists, ownsVolumes }: Observed): Decision {
  const names = memberNames(set);
  const byName = new Map(members.map((vm) => [nameOf(vm), vm]));
  const wanted = names.flatMap((name) => byName.get(name) ?? []);
  const kept = new Set(wanted);
  const surplus = members.filter((vm) => !kept.has(vm) && !isDeleting(vm));
  const revision = revisionOf(set);
  const isUpdated = ({ metadata }: VirtualMachine) => metadata.labels?.[REVISION] === revision;
  const mayGo = (vm: VirtualMachine) =>
    set.spec.disposableDisks || (!ownsVolumes(vm) && inlineVolumes(vm).every(({ holds }) => holds === "cdrom"));

  const present = members.filter((vm) => !isDeleting(vm) && !isAside(vm));
  const counts = {
    replicas: present.length,
    readyReplicas: present.filter(isReady).length,
    updatedReplicas: present.filter(isUpdated).length,
  };
  const scaling: Step[] = [
    ...surplus.flatMap((vm): Step[] =>
      mayGo(vm) ? [{ step: "Delete", vm }] : isAside(vm) ? [] : [{ step: "SetAside", vm }],
    ),
    ...wanted.filter((vm) => isAside(vm) && !isDeleting(vm)).map((vm): Step => ({ step: "Recall", vm })),
    ...names.filter((name) => !exists(name)).map((name): Step => ({ step: "Create", name })),
  ];
  if (scaling.length > 0) return { steps: scaling, counts, verdict: waiting("Scaling", `scaling to ${names.length}`) };
  const resting = (verdict: Verdict): Decision => ({ steps: [], counts, verdict });

  const taken = names.filter((name) => !byName.has(name));
  if (taken.length > 0) {
    return resting(
      stalled("NameTaken", `VM ${some(taken)} is not this set's; delete it, or give the set another name`),
    );
  }

  const outdated = wanted.filter((vm) => !isUpdated(vm) && !isDeleting(vm));
  const unfit = wanted.filter((vm) => !isFit(vm));
  const replaceable = outdated.filter(mayGo);
  // One that does not work anyway goes first, so that a bad template can be put right.
  const next = replaceable.findLast((vm) => !isFit(vm)) ?? (unfit.length === 0 ? replaceable.at(-1) : undefined);
  const underWay = unfit.some((vm) => isDeleting(vm) || isUpdated(vm));
  if (next && !underWay) {
    return {
      steps: [{ step: "Delete", vm: next }],
      counts,
      verdict: waiting("Replacing", `replacing ${nameOf(next)}`),
    };
  }
  if (outdated.length > 0 && replaceable.length === 0) {
    const message =
      `replacing ${some(outdated.map(nameOf))} would destroy disks. ` +
      "Set spec.disposableDisks to true, delete those VMs yourself, or put the template back";
    return resting(stalled("WouldDestroyDisks", message));
  }
  const first = unfit.find((vm) => verdictOf(vm).state === "Stalled") ?? unfit[0];
  if (first) return resting(waitingFor(first, outdated.length > 0 ? "Replacing" : "Starting"));
  const aside = surplus.map(nameOf);
  return resting(ready("Ready", aside.length > 0 ? `${some(aside)}: Disabled by scaling down, with disks kept` : ""));
}

function waitingFor(vm: VirtualMachine, reason: string): Verdict {
  const { state, message } = verdictOf(vm);
  if (isDeleting(vm)) return waiting(reason, `waiting for VM ${nameOf(vm)} to be deleted`);
  return (state === "Stalled" ? stalled : waiting)(reason, `waiting for VM ${nameOf(vm)}${message && `: ${message}`}`);
}
