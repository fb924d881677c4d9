import { isDeepStrictEqual } from "node:util";
import type { Static } from "@sinclair/typebox";
import { verdictOf } from "./definition/conditions.ts";
import {
  choice,
  flag,
  formatted,
  group,
  integer,
  list,
  listBy,
  optional,
  size,
  text,
  time,
} from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf, statusColumn } from "./definition/kind.ts";
import { CLEANUP } from "./definition/metadata.ts";
import { bytesOf, formatSize } from "./values/size.ts";
import { removed } from "./volume.ts";

/**
 * Asks for a rollback, as UID/NUMBER. Only this Snapshot's uid with a number above that of its last rollback counts,
 * so a manifest that has the annotation can be applied again and again.
 */
export const ROLLBACK = "skerry.dev/rollback";

const part = group("What was taken of one Volume.", {
  name: formatted("subdomain", "The Volume's name."),
  uid: formatted("label", "The Volume's uid."),
  pool: formatted("label", "The Pool that holds the part."),
  shared: flag("Whether every node can reach it. Otherwise it is on the Snapshot's node."),
  firmware: flag("Whether it holds UEFI variables or a TPM's state."),
  size: size("Its size as a guest sees it."),
  source: text("Where the Volume was."),
  path: optional(text("Where the part is. This is on record before anything is made there.")),
});
export type Part = Static<typeof part>;

const rollback = group("The latest rollback that was asked for.", {
  number: integer("Counts the requests."),
  phase: choice("No Volume changes before Switching, and from then on all do.", [
    "Refused",
    "Copying",
    "Switching",
    "Succeeded",
    "Cancelled",
  ]),
  message: text("What it waits for, or why it ended."),
});
export type Rollback = Static<typeof rollback>;

const sourceOf = ({ volume, virtualMachine }: { volume?: string; virtualMachine?: string }) =>
  volume ? `volume/${volume}` : `vm/${virtualMachine}`;

export const Snapshot = defineSkerryKind({
  kind: "Snapshot",
  plural: "snapshots",
  shortNames: ["snap"],
  description: "A Volume, or all of a VM's disks, as they were at one instant. It outlives what it was taken of.",
  namespaced: true,
  finalizers: [CLEANUP],
  spec: {
    volume: optional(formatted("subdomain", "The Volume to take it of.")),
    virtualMachine: optional(formatted("label", "The VM of whose disks, UEFI variables and TPM to take it.")),
  },
  status: {
    nodeName: optional(text("The node that answers for it, and that holds its parts in Local pools.")),
    volumes: optional(listBy("name", "Its parts.", part)),
    writers: optional(list("The instances that were running on those Volumes.", text("An instance."))),
    guest: optional(text("The UUID of the domain that is held still for it.")),
    takenAt: optional(time("The instant that it shows. It is set once all parts are whole.")),
    consistency: optional(
      choice("Offline: no guest ran. Frozen: its filesystems were flushed and frozen. Crash: as after a power cut.", [
        "Offline",
        "Frozen",
        "Crash",
      ]),
    ),
    failure: optional(text("Why it could not be taken. It is not tried again.")),
    readers: optional(list("The other nodes that may fetch its parts now.", text("A node."))),
    rollback: optional(rollback),
    released: optional(flag("It is deleted and nothing needs it any more, so its data may go.")),
    removed,
  },
  columns: [
    statusColumn,
    { name: "Source", value: ({ spec }) => sourceOf(spec) },
    { name: "Size", value: ({ status }) => status.volumes && formatSize(bytesIn(status.volumes)) },
    { name: "Consistency", value: ({ status }) => status.consistency },
    { name: "Rollback", wide: true, value: ({ status }) => status.rollback?.phase },
    { name: "Node", wide: true, value: ({ status }) => status.nodeName },
  ],
  selectableFields: ["spec.volume", "spec.virtualMachine", "status.nodeName"],
  streams: {
    node: ({ status }) => status.nodeName,
    routes: { download: { method: "GET", description: "One part, named by ?volume=, as a raw disk." } },
  },
  validate: ({ spec }) =>
    !spec.volume === !spec.virtualMachine ? [invalid("spec", "needs either a volume or a virtualMachine")] : [],
  validateUpdate: ({ spec }, previous) =>
    isDeepStrictEqual(spec, previous.spec) ? [] : [forbidden("spec", "cannot change; make a new Snapshot")],
});
export type Snapshot = ObjectOf<typeof Snapshot>;

export const bytesIn = (parts: Pick<Part, "size">[]): number =>
  parts.reduce((sum, part) => sum + bytesOf(part.size), 0);

/** Whether some of its data is on its node alone. */
export const isOnNode = ({ status }: Snapshot): boolean => status.volumes?.some(({ shared }) => !shared) ?? false;

export const isRollingBack = ({ status }: Snapshot): boolean =>
  status.rollback?.phase === "Copying" || status.rollback?.phase === "Switching";

export const rollbackRequest = ({ metadata }: Snapshot, number: number): string => `${metadata.uid}/${number}`;

/** The number of the rollback that the annotation asks for, or 0. */
export function requestedRollback({ metadata }: Snapshot): number {
  const [, uid, number] = /^(.+)\/(\d{1,9})$/.exec(metadata.annotations?.[ROLLBACK] ?? "") ?? [];
  return uid === metadata.uid ? Number(number) : 0;
}

/** The part of that name, which can be left out where there is one disk. Otherwise what is wrong, in words. */
export function findPart(snapshot: Snapshot, volume: string | undefined): Part | string {
  const { metadata, status } = snapshot;
  if (!status.takenAt) return `Snapshot ${metadata.name} has not been taken: ${verdictOf(snapshot).message}`;
  const disks = (status.volumes ?? []).filter(({ firmware }) => !firmware);
  const [found, other] = disks.filter(({ name }) => name === (volume ?? name));
  if (found && !other) return found;
  return `name one of the disks in Snapshot ${metadata.name}: ${disks.map(({ name }) => name).join(", ")}`;
}
