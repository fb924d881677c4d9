import { isDeepStrictEqual } from "node:util";
import { choice, flag, formatted, group, optional, size, text } from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf, type Problem, statusColumn } from "./definition/kind.ts";
import { CLEANUP } from "./definition/metadata.ts";
import { DEFAULT_POOL } from "./pool.ts";
import { bytesOf } from "./values/size.ts";

/** On a Volume that a VM declared inline: that VM's uid. */
export const MADE_FOR = "skerry.dev/made-for";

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
    pool: formatted("label", "The Pool that holds it.", { default: DEFAULT_POOL }),
    size: optional(size("It can grow, also while in use, and never shrinks. Left out: the size of its source.")),
    source: optional(
      group(
        "What it holds at first. Left out: zeros.",
        {
          image: optional(formatted("subdomain", "An Image, of which it is a copy-on-write copy.")),
          firmware: optional(choice("A fresh store for the variables of this firmware.", ["efi"])),
        },
        { minProperties: 1, maxProperties: 1 },
      ),
    ),
    nodeName: optional(formatted("subdomain", "The node to make it on. Left out: the one with the most free space.")),
  },
  status: {
    nodeName: optional(text("The node that holds it.")),
    path: optional(text("Its file on that node, once it is made.")),
    size: optional(size("Its size as a guest sees it.")),
    removed,
  },
  columns: [
    statusColumn,
    { name: "Pool", value: ({ spec }) => spec.pool },
    { name: "Size", value: ({ spec, status }) => status.size ?? spec.size },
    { name: "Node", value: ({ status }) => status.nodeName },
  ],
  selectableFields: ["spec.pool", "status.nodeName"],
  validate({ spec }) {
    if (!spec.size) return spec.source ? [] : [invalid("spec.size", "is required, unless there is a source")];
    if (spec.source?.firmware) return [forbidden("spec.size", "is set by the firmware; leave it out")];
    return bytesOf(spec.size) > 0 ? [] : [invalid("spec.size", "must be at least 1Mi")];
  },
  validateUpdate({ spec }, previous) {
    if (!previous.status.nodeName) return [];
    return [
      ...(["pool", "source", "nodeName"] as const)
        .filter((field) => !isDeepStrictEqual(spec[field], previous.spec[field]))
        .map((field) => forbidden(`spec.${field}`, "cannot change once the volume has a node; make a new Volume")),
      ...(spec.size === previous.spec.size ? [] : shrinkProblems("spec.size", spec.size, previous.status.size)),
    ];
  },
});
export type Volume = ObjectOf<typeof Volume>;
