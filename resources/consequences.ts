import { isDeepStrictEqual } from "node:util";
import { changedFields, type FieldChange } from "./changed-fields.ts";
import { dataKinds, lossByDeletion, lossByWrite } from "./data-loss.ts";
import type { Kind } from "./definition/kind.ts";
import { keyOf, type Resource } from "./definition/metadata.ts";
import { inlineVolumes } from "./inline-volumes.ts";
import { awaitingRestart, declaredDrive, isUp } from "./live-changes.ts";
import { differences, machineOf, namedVolumes } from "./machine.ts";
import type { All } from "./node-removal.ts";
import { some } from "./values/lists.ts";
import { RESTART, VirtualMachine } from "./virtual-machine.ts";
import { isRun, VirtualMachineInstance, volumesOf } from "./virtual-machine-instance.ts";
import { VirtualMachineSet } from "./virtual-machine-set.ts";
import { poolOf, Volume } from "./volume.ts";

export type Effect = "Unchanged" | "Created" | "ChangedLive" | "NeedsRestart" | "Deleted" | "LosesData";

export interface Consequence {
  effect: Effect;
  fields: FieldChange[];
  /** In words: first the cause of a restart or a loss, then whatever else follows. */
  notes: string[];
}

/** The kinds of which `consequencesIn` reads the stored objects. */
export const consultedKinds: readonly Kind[] = [...dataKinds, VirtualMachineInstance];

/** Tells what writes and deletions would do to a cluster that holds these objects. */
export function consequencesIn(all: All) {
  const lossOf = lossByDeletion(all);
  const runs = all(VirtualMachineInstance).filter((instance) => isRun(instance) && isUp(instance));
  const runByVm = new Map(runs.map((run) => [run.spec.virtualMachine.uid, run]));
  const runByVolume = new Map(
    runs.flatMap((run) => volumesOf(run.spec.machine).map((name) => [keyOf({ ...run.metadata, name }), run] as const)),
  );

  function ofEdit(kind: Kind, before: Resource, after: Resource): Edit {
    if (kind === VirtualMachine) {
      return ofVmEdit(before as VirtualMachine, after as VirtualMachine, runByVm.get(before.metadata.uid));
    }
    if (kind === VirtualMachineSet) return ofSetEdit(before as VirtualMachineSet, after as VirtualMachineSet);
    const run = kind === Volume && runByVolume.get(keyOf(before.metadata));
    if (!run) return { waits: [], notes: [] };
    const [old, { spec }] = [before as Volume, after as Volume];
    const moves = spec.pool !== old.spec.pool && spec.pool !== poolOf(old);
    return {
      waits: moves ? [`it moves to Pool ${spec.pool} once VM ${run.spec.virtualMachine.name} is Stopped`] : [],
      notes: [],
    };
  }

  return {
    /** Both are in their stored form, with defaults: `after` as a dry run answers it. */
    ofApply(kind: Kind, before: Resource | undefined, after: Resource): Consequence {
      const fields = before ? changedFields(kind, before, after) : [];
      if (before && fields.length === 0) return { effect: "Unchanged", fields, notes: [] };
      const loss = lossByWrite(kind, before, after);
      if (loss) return { effect: "LosesData", fields, notes: [loss] };
      if (!before) return { effect: "Created", fields, notes: [] };
      const { waits, notes } = ofEdit(kind, before, after);
      return { effect: waits.length > 0 ? "NeedsRestart" : "ChangedLive", fields, notes: [...waits, ...notes] };
    },

    ofDeletion(kind: Kind, object: Resource): Consequence {
      const lost = lossOf(kind, object);
      return lost.length > 0
        ? { effect: "LosesData", fields: [], notes: [`deleting it destroys ${some(lost)}`] }
        : { effect: "Deleted", fields: [], notes: [] };
    },
  };
}

interface Edit {
  /** What takes a guest's restart. */
  waits: string[];
  notes: string[];
}

/** A run once its CD drives have their declared media. */
function withMedia(vm: VirtualMachine, run: VirtualMachineInstance): VirtualMachineInstance {
  const { machine } = run.spec;
  const disks = machine.disks.map((disk) => declaredDrive(vm, disk) ?? disk);
  return { ...run, spec: { ...run.spec, machine: { ...machine, disks } } };
}

function ofVmEdit(before: VirtualMachine, after: VirtualMachine, run: VirtualMachineInstance | undefined): Edit {
  const { state } = after.spec;
  const [had, has] = [inlineVolumes(before), inlineVolumes(after)];
  const kept = had.filter(
    ({ name, holds }) =>
      holds === "disk" &&
      before.status.disks?.some(({ volume }) => volume === name) &&
      !has.some((one) => one.name === name) &&
      !namedVolumes(after).includes(name),
  );
  const notes = kept.map(({ name }) => `Volume ${name} leaves the VM, and is kept with its data`);
  const stays = state === "Running" || state === "Paused";
  if (run && !stays) notes.unshift("the guest is shut down");
  if (run && state === "Paused" && before.spec.state !== state) notes.unshift("the guest is paused");
  if (!run || !stays) return { waits: [], notes };

  const pending = (vm: VirtualMachine) => awaitingRestart(vm, withMedia(vm, run));
  const edited = differences(after, machineOf(before, [])).filter(
    (field) => field !== "spec.interfaces" || !isDeepStrictEqual(before.spec.interfaces, after.spec.interfaces),
  );
  const earlier = pending(before).filter((field) => !edited.includes(field));
  const fields = pending(after).filter((field) => !earlier.includes(field));
  if (earlier.length > 0) notes.push(`earlier changes to ${earlier.join(", ")} still wait for a restart`);
  const moving = has.filter(
    ({ name, holds, spec }) => holds === "disk" && had.some((old) => old.name === name && old.spec.pool !== spec.pool),
  );
  const asks = ({ metadata }: VirtualMachine) => metadata.annotations?.[RESTART] === run.metadata.name;
  const waits = [
    ...(asks(after) && !asks(before) ? [`${RESTART} restarts the guest at once`] : []),
    ...(fields.length > 0 ? [`changes to ${fields.join(", ")} apply at the next start`] : []),
    ...moving.map(({ name, spec }) => `Volume ${name} moves to Pool ${spec.pool} once the VM is Stopped`),
  ];
  return { waits, notes };
}

function ofSetEdit({ spec: old }: VirtualMachineSet, { spec }: VirtualMachineSet): Edit {
  const disks = spec.disposableDisks ? "and their inline disks destroyed" : "except those with inline disks";
  const fewer = old.replicas - spec.replicas;
  return {
    waits: isDeepStrictEqual(old.template, spec.template) ? [] : [`its VMs are replaced one at a time, ${disks}`],
    notes: fewer > 0 ? [`${fewer} of its VMs are deleted, ${disks}`] : [],
  };
}
