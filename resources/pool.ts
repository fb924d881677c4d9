import { choice, flag, formatted, group, integer, optional, size, text } from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf, statusColumn } from "./definition/kind.ts";
import { CLEANUP } from "./definition/metadata.ts";
import { namespaceSelector } from "./definition/selector.ts";
import { deviceClass } from "./osd.ts";
import { bytesOf } from "./values/size.ts";

export const DEFAULT_POOL = "default";

const FIELDS_OF = { Local: ["path"], Ceph: ["replicas", "minReplicas", "deviceClass", "quota"] } as const;

const copies = (description: string) => optional(integer(description, { minimum: 1, maximum: 10 }));

export const Pool = defineSkerryKind({
  kind: "Pool",
  plural: "pools",
  description: "A place for Volumes. It can be deleted once it holds none.",
  namespaced: false,
  nameRule: "label",
  finalizers: [CLEANUP],
  spec: {
    type: choice("Local is a folder on each node. Ceph is replicated, and every node can use its Volumes.", [
      "Local",
      "Ceph",
    ]),
    path: optional(
      formatted("folder", "Local: an existing folder on each node. Left out: one in the node's data folder."),
    ),
    replicas: copies("Ceph: how many copies to keep, each on another node. Left out: 3."),
    minReplicas: copies("Ceph: with fewer copies at hand than this, reads and writes wait. Left out: 2."),
    deviceClass: deviceClass("Ceph: keeps the data on OSDs of this class. Left out: on all."),
    quota: optional(size("Ceph: how much may be stored, before copies. Beyond it, writes wait.")),
    namespaceSelector,
  },
  status: {
    capacity: optional(size("Local: the size of its filesystems, over all nodes. Ceph: used and available together.")),
    available: optional(size("How much more can be stored.")),
    used: optional(size("Ceph: how much is stored, before copies.")),
    ceph: optional(
      group("The pool, as Ceph has it. This is recorded before the pool is made, and marks it as Skerry's.", {
        generation: integer("The generation that has been carried out."),
        id: optional(integer("Its number.")),
        replicas: optional(integer("How many copies it keeps, which is fewer than declared while nodes lack OSDs.")),
        minReplicas: optional(integer("How many it needs.")),
        placementGroups: optional(integer("How many the autoscaler has given it.")),
        degraded: optional(integer("How many of those lack a copy.")),
        unavailable: optional(integer("How many of those cannot be read or written.")),
        full: optional(choice("What has run out.", ["Quota", "Disks"])),
        removed: optional(flag("Whether its deletion in Ceph is done.")),
      }),
    ),
    emptied: optional(flag("Ceph: the Pool is deleted and its last Volume has gone, so Ceph may delete it too.")),
    problem: optional(text("Ceph: what keeps the pool from being as declared.")),
  },
  columns: [
    statusColumn,
    { name: "Type", value: ({ spec }) => spec.type },
    { name: "Replicas", value: ({ status }) => status.ceph?.replicas },
    { name: "Capacity", value: ({ status }) => status.capacity },
    { name: "Used", value: ({ status }) => status.used },
    { name: "Available", value: ({ status }) => status.available },
  ],
  normalize({ spec }) {
    if (spec.type !== "Ceph") return;
    spec.replicas ??= 3;
    spec.minReplicas ??= Math.min(2, spec.replicas);
  },
  validate: ({ spec }) => [
    ...FIELDS_OF[spec.type === "Ceph" ? "Local" : "Ceph"]
      .filter((field) => spec[field] !== undefined)
      .map((field) => forbidden(`spec.${field}`, `is not for a ${spec.type} Pool; leave it out`)),
    ...((spec.minReplicas ?? 0) > (spec.replicas ?? Number.POSITIVE_INFINITY)
      ? [invalid("spec.minReplicas", `must be at most spec.replicas, which is ${spec.replicas}`)]
      : []),
    ...(spec.quota && bytesOf(spec.quota) === 0 ? [invalid("spec.quota", "must be more than 0, or left out")] : []),
  ],
  validateUpdate(next, previous) {
    if (next.spec.type !== previous.spec.type) return [forbidden("spec.type", "cannot change; make a new Pool")];
    return next.spec.path !== previous.spec.path && previous.status.capacity !== undefined
      ? [forbidden("spec.path", "cannot change once the pool is set up; make a new Pool for the new folder")]
      : [];
  },
});
export type Pool = ObjectOf<typeof Pool>;

/** Whether its Volumes can be used from any node, and so outlive the loss of one. */
export const isShared = (pool: Pool | undefined): boolean => pool?.spec.type === "Ceph";

/** The prefix marks a pool in Ceph as Skerry's own. */
export const cephPoolName = (pool: string): string => `skerry-${pool}`;
