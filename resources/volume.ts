import { isDeepStrictEqual } from "node:util";
import { stalled, type Verdict, verdictOf } from "./definition/conditions.ts";
import { choice, flag, formatted, group, list, optional, size, text } from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf, type Problem, statusColumn } from "./definition/kind.ts";
import { CLEANUP } from "./definition/metadata.ts";
import { diskLimits, limitProblems } from "./disk-limits.ts";
import { DEFAULT_POOL, type Pool } from "./pool.ts";
import { bytesOf } from "./values/size.ts";
import { copyStatus } from "./volume-copies.ts";

/** On a Volume that a VM declared inline: that VM's uid. */
export const MADE_FOR = "skerry.dev/made-for";
/** On such a Volume: disk, cdrom or firmware. */
export const HOLDS = "skerry.dev/holds";

const FIRMWARES = ["efi", "secure-boot", "tpm"] as const;
export type Firmware = (typeof FIRMWARES)[number];

export const removed = optional(flag("The node has cleared away all that it had of this, so deletion can finish."));

export function shrinkProblems(field: string, next: string | undefined, previous: string | undefined): Problem[] {
  if (!next || !previous || bytesOf(next) >= bytesOf(previous)) return [];
  return [forbidden(field, `cannot shrink below ${previous}, which would cut off data; copy the data to a new disk`)];
}

export const Volume = defineSkerryKind({
  kind: "Volume",
  plural: "volumes",
  shortNames: ["vol"],
  description: "A disk. Deleting it destroys its data, and waits until no VM has it attached.",
  namespaced: true,
  finalizers: [CLEANUP],
  spec: {
    pool: formatted("label", "The Pool that holds it. A change moves it there, once no VM runs on it.", {
      default: DEFAULT_POOL,
    }),
    size: optional(size("It can grow, also while in use, and never shrinks. Left out: the size of its source.")),
    source: optional(
      group(
        "What it holds at first. Left out: zeros.",
        {
          image: optional(formatted("subdomain", "An Image, of which it is a copy-on-write copy.")),
          firmware: optional(
            choice("Fresh UEFI variables, without or with the keys for Secure Boot, or a new TPM.", FIRMWARES),
          ),
          volume: optional(formatted("subdomain", "A Volume in this namespace, of which it is a clone.")),
          snapshot: optional(
            group("A Snapshot in this namespace, of which it is a clone.", {
              name: formatted("subdomain", "Its name."),
              volume: optional(formatted("subdomain", "Which of its Volumes. Left out: its only disk.")),
            }),
          ),
          upload: optional(group("The file that `kubectl skerry upload volume/NAME FILE` sends.", {})),
        },
        { minProperties: 1, maxProperties: 1 },
      ),
    ),
    nodeName: optional(
      formatted("subdomain", "In a Local pool, the node to make it on. Left out: the one with the most free space."),
    ),
    limits: optional(diskLimits),
    shareable: optional(
      flag("In a Ceph pool, lets several VMs write to it at once. That ruins any filesystem that is not made for it."),
    ),
  },
  status: {
    nodeName: optional(text("The node whose agent looks after it. Unless it is portable, that node holds it.")),
    pool: optional(text("The Pool that it is in, once it is made.")),
    portable: optional(flag("It is in a Ceph pool, and so on no node: a VM on any node can use it.")),
    path: optional(text("Its file, or its RBD image as POOL/IMAGE, once it is made.")),
    size: optional(size("Its size as a guest sees it.")),
    bookedSize: optional(size("What is booked for it in its pool. It grows no further than this.")),
    used: optional(size("About what it takes of its pool, in one copy, without what it shares with its source.")),
    attachedTo: optional(list("The VMs that hold it, whether they run or not.", text("A VM."))),
    released: optional(flag("It is deleted, and no VM, Snapshot or clone needs it, so its data can go.")),
    ...copyStatus,
    removed,
  },
  columns: [
    statusColumn,
    { name: "Pool", value: ({ spec, status }) => status.pool ?? spec.pool },
    { name: "Size", value: ({ spec, status }) => status.size ?? spec.size },
    { name: "Used", value: ({ status }) => status.used },
    { name: "Node", value: ({ status }) => (status.portable ? undefined : status.nodeName) },
    { name: "VM", value: ({ status }) => status.attachedTo?.join(",") },
  ],
  selectableFields: ["spec.pool", "status.nodeName"],
  streams: {
    node: ({ status }) => status.nodeName,
    routes: { content: { method: "PUT", description: "Takes the file of a Volume with spec.source.upload, once." } },
  },
  validate({ metadata, spec }) {
    if (spec.source?.volume && spec.source.volume === metadata.name) {
      return [invalid("spec.source.volume", "must name another Volume")];
    }
    if (!spec.size && spec.source?.upload) return [invalid("spec.size", "is required for an upload")];
    const problems = limitProblems("spec.limits", spec.limits);
    if (problems.length > 0) return problems;
    if (!spec.size) return spec.source ? [] : [invalid("spec.size", "is required, unless there is a source")];
    if (spec.source?.firmware) return [forbidden("spec.size", "is set by the firmware; leave it out")];
    return bytesOf(spec.size) > 0 ? [] : [invalid("spec.size", "must be at least 1Mi")];
  },
  validateUpdate({ spec }, previous) {
    if (!previous.status.nodeName) return [];
    const moves = spec.pool !== previous.spec.pool;
    return [
      ...(moves && !previous.status.pool
        ? [forbidden("spec.pool", "cannot change while the volume is being made; wait for that, or make a new Volume")]
        : []),
      ...(moves ? (["source"] as const) : (["source", "nodeName"] as const))
        .filter((field) => !isDeepStrictEqual(spec[field], previous.spec[field]))
        .map((field) => forbidden(`spec.${field}`, "cannot change once the volume has its place; make a new Volume")),
      ...(previous.spec.shareable && !spec.shareable && (previous.status.attachedTo?.length ?? 0) > 1
        ? [forbidden("spec.shareable", "must stay while several VMs hold the volume; take it out of all but one first")]
        : []),
      ...(spec.size === previous.spec.size ? [] : shrinkProblems("spec.size", spec.size, previous.status.size)),
    ];
  },
});
export type Volume = ObjectOf<typeof Volume>;

/** The Pool that a Volume is in. Its spec may name another, to which it is still to move. */
export const poolOf = ({ spec, status }: Volume): string => status.pool ?? spec.pool;

/** Whether its first data comes as a new copy, as that of a rollback does. */
export const isFilledByCopy = ({ spec: { source } }: Volume): boolean =>
  Boolean(source?.volume ?? source?.snapshot ?? source?.upload);

/** UEFI variables and a TPM's state are raw files, and a disk is not. A guest writes both, so neither may be opened as the other. */
export const holdsFirmware = ({ spec }: Pick<Volume, "spec">): boolean => spec.source?.firmware !== undefined;

/** The node that holds a Volume or is to, and to which it ties a VM. One in a Ceph pool has none. */
export const tiedTo = ({ spec, status }: Volume): string | undefined =>
  status.portable ? undefined : (status.nodeName ?? spec.nodeName);

/** Ceph holds back every write to a full pool, so making a Volume there would only hang. */
export function lackOfRoom(pool: Pool): Verdict | undefined {
  const { reason, message } = verdictOf(pool);
  return reason === "Full" ? stalled("PoolFull", `Pool ${pool.metadata.name} has no room: ${message}`) : undefined;
}
