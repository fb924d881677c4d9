import { Namespace } from "./core/namespace.ts";
import type { Kind } from "./definition/kind.ts";
import { keyOf, ownersOf, type Resource } from "./definition/metadata.ts";
import { Image } from "./image.ts";
import { inlineVolumes } from "./inline-volumes.ts";
import { namedVolumes } from "./machine.ts";
import { Node } from "./node.ts";
import { ABANDONED, type All, isAbandoned } from "./node-removal.ts";
import { OSD } from "./osd.ts";
import { Pool } from "./pool.ts";
import { requestedRollback, Snapshot } from "./snapshot.ts";
import { VirtualMachine } from "./virtual-machine.ts";
import { VirtualMachineSet } from "./virtual-machine-set.ts";
import { HOLDS, MADE_FOR, Volume } from "./volume.ts";

/** The kinds that hold data, and can go with a Namespace or an owner. */
export const dataKinds: readonly Kind[] = [VirtualMachine, VirtualMachineSet, Volume, Snapshot];

const named = (kind: Kind, reference: { name: string; namespace?: string | undefined }) =>
  `${kind.kind} ${keyOf(reference)}`;

const isOnlyCopy = ({ spec, status }: Image) => !spec.source.url && status.sha256 !== undefined;

/** A VM's own CD is a copy of an Image that no guest can write to. */
const isMedium = ({ metadata: { labels } }: Resource) => labels?.[HOLDS] === "cdrom" && MADE_FOR in labels;

function heldBy(kind: Kind, object: Resource): string[] {
  const { namespace } = object.metadata;
  if (kind === VirtualMachine) {
    // What is declared counts whether it is made or not: it may be by the time of the deletion.
    const disks = inlineVolumes(object as VirtualMachine).filter(({ holds }) => holds !== "cdrom");
    return disks.map(({ name }) => named(Volume, { namespace, name }));
  }
  if (kind === Image)
    return isOnlyCopy(object as Image) ? [`the uploaded file of ${named(kind, object.metadata)}`] : [];
  // The API server refuses to delete any other Node that holds data.
  if (kind === Node) return isAbandoned(object) ? [`all that is on ${named(kind, object.metadata)}`] : [];
  const holds = kind === Volume ? !isMedium(object) : kind === Snapshot || kind === Pool || kind === OSD;
  return holds ? [named(kind, object.metadata)] : [];
}

/** Makes a function that names the data that goes with an object: its own, and that of all that depends on it. */
export function lossByDeletion(all: All): (kind: Kind, object: Resource) => string[] {
  const dependents = new Map<string, [Kind, Resource][]>();
  for (const kind of dataKinds) {
    for (const object of all(kind)) {
      for (const key of [`in ${object.metadata.namespace}`, ...ownersOf(object).map(({ uid }) => uid)]) {
        if (!dependents.has(key)) dependents.set(key, []);
        dependents.get(key)?.push([kind, object]);
      }
    }
  }
  return (kind, object) => {
    const going = new Map([[object, kind]]);
    for (const [one, its] of going) {
      const { name, uid } = one.metadata;
      // A VM sets free an inline disk that it has come to attach by name.
      const freed = its === VirtualMachine ? namedVolumes(one as VirtualMachine) : [];
      for (const [of, dependent] of [
        ...(dependents.get(uid) ?? []),
        ...((its === Namespace && dependents.get(`in ${name}`)) || []),
      ]) {
        const { name, labels } = dependent.metadata;
        if (!(freed.includes(name) && labels?.[MADE_FOR] === uid)) going.set(dependent, of);
      }
    }
    return [...new Set([...going].flatMap(([one, its]) => heldBy(its, one)))];
  };
}

/** How writing `after` over `before`, or anew, destroys data, if it does. Editing a VM or a Volume's spec never does. */
export function lossByWrite(kind: Kind, before: Resource | undefined, after: Resource): string | undefined {
  if (kind === OSD) {
    const [old, { spec }] = [before as OSD | undefined, after as OSD];
    const asked = old?.spec.wipe && old.spec.device === spec.device && old.spec.dbDevice === spec.dbDevice;
    if (spec.wipe && !asked && old?.status.disk?.state !== "Formatted") {
      return `spec.wipe destroys what is on ${[spec.device, spec.dbDevice].filter(Boolean).join(" and ")} of ${spec.nodeName}`;
    }
  }
  if (kind === Snapshot && before) {
    const old = before as Snapshot;
    if (requestedRollback(after as Snapshot) > Math.max(requestedRollback(old), old.status.rollback?.number ?? 0)) {
      return "it asks for a rollback, which discards all that was written since the Snapshot";
    }
  }
  if (kind === Image && before && isOnlyCopy(before as Image)) {
    if ((after as Image).spec.source.sha256 !== (before as Image).spec.source.sha256) {
      return "its uploaded file is replaced, and no URL has a copy";
    }
  }
  if (!before) return undefined;
  if (kind === VirtualMachineSet) {
    const [had, has] = [before, after].map((set) => (set as VirtualMachineSet).spec.disposableDisks);
    if (has && !had) return "spec.disposableDisks destroys the disks of its VMs that are outdated, or scaled away";
  }
  if ((kind === Node || kind === OSD || kind === Pool) && isAbandoned(after) && !isAbandoned(before)) {
    return `${ABANDONED} gives up what it holds`;
  }
  const owner = ownersOf(after).find(({ uid }) => !ownersOf(before).some((old) => old.uid === uid));
  return owner && (kind === Namespace || kind === VirtualMachineSet || heldBy(kind, after).length > 0)
    ? `it gets the owner ${owner.kind} ${owner.name}, and is deleted with its data as soon as that does not exist`
    : undefined;
}
