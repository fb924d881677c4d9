import { isDeepStrictEqual } from "node:util";
import { choice, duration, flag, formatted, integer, optional, size, text, time } from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf } from "./definition/kind.ts";
import { CLEANUP, isDeleting } from "./definition/metadata.ts";
import { BANDWIDTH, DEADLINE } from "./migration-settings.ts";

export const Migration = defineSkerryKind({
  kind: "Migration",
  plural: "migrations",
  description:
    "One move of a VirtualMachine, with its local disks, to another node. Deleting it cancels it. " +
    "The last five of each VM are kept.",
  namespaced: true,
  finalizers: [CLEANUP],
  spec: {
    virtualMachine: formatted("label", "The VM, in this namespace."),
    targetNode: optional(formatted("subdomain", "Where to. Left out: the best node that fits.")),
    permanent: flag("Makes the target the VM's home node.", { default: false }),
    draining: optional(
      formatted(
        "subdomain",
        "The cordoned node that this is to empty. It then waits for a target instead of failing, " +
          "and is cancelled when that node is no longer cordoned.",
      ),
    ),
    bandwidth: optional(size(`${BANDWIDTH}. Left out: the Cluster's limit.`)),
    deadline: optional(duration(`${DEADLINE}. Left out: the Cluster's.`)),
    cancel: flag("Gives the move up, unless the guest has already changed sides.", { default: false }),
  },
  status: {
    phase: choice("Where it is.", ["Pending", "Preparing", "Copying", "Succeeded", "Failed", "Cancelled"], {
      default: "Pending",
    }),
    method: optional(choice("Restart copies the disks while the guest is off.", ["Live", "Restart"])),
    sourceNode: optional(text("Where the VM was.")),
    targetNode: optional(text("Where it goes.")),
    progress: optional(integer("How much of memory and disks is across, in percent.", { maximum: 100 })),
    transferred: optional(size("How much has been sent.")),
    downtimeMilliseconds: optional(integer("How long a live guest stood still while it changed sides.")),
    startedAt: optional(time("When its target was booked.")),
    finishedAt: optional(time("When it succeeded, failed or was cancelled.")),
  },
  columns: [
    { name: "VM", value: ({ spec }) => spec.virtualMachine },
    { name: "Phase", value: ({ status }) => status.phase },
    { name: "From", value: ({ status }) => status.sourceNode },
    { name: "To", value: ({ spec, status }) => status.targetNode ?? spec.targetNode },
    { name: "Progress", value: ({ status: { progress } }) => (progress === undefined ? undefined : `${progress}%`) },
    {
      name: "Downtime",
      value: ({ status: { downtimeMilliseconds: time } }) => (time === undefined ? undefined : `${time}ms`),
    },
  ],
  selectableFields: ["spec.virtualMachine", "spec.draining", "status.phase"],
  validate: ({ spec }) =>
    spec.draining && spec.draining === spec.targetNode
      ? [invalid("spec.targetNode", "must not be the node that is being drained")]
      : [],
  validateUpdate: ({ spec }, { spec: before }) =>
    isDeepStrictEqual({ ...before, cancel: before.cancel || spec.cancel }, spec)
      ? []
      : [forbidden("spec", "cannot change, except to cancel; make a new Migration")],
});
export type Migration = ObjectOf<typeof Migration>;

export const isFinished = ({ status }: Migration): boolean =>
  ["Succeeded", "Failed", "Cancelled"].includes(status.phase);

export const isCancelled = (migration: Migration): boolean => migration.spec.cancel || isDeleting(migration);
