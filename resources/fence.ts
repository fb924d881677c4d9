import { isDeepStrictEqual } from "node:util";
import { choice, flag, formatted, group, integer, list, optional, text, time } from "./definition/fields.ts";
import { defineSkerryKind, forbidden, type ObjectOf } from "./definition/kind.ts";
import { CLEANUP } from "./definition/metadata.ts";
import { proof } from "./fencing.ts";

export const Fence = defineSkerryKind({
  kind: "Fence",
  plural: "fences",
  description:
    "One attempt to prove that a node's guests can no longer write, and to restart them elsewhere. " +
    "Deleting it calls it off, where that is still possible. The last ten of each node are kept.",
  namespaced: false,
  finalizers: [CLEANUP],
  spec: {
    nodeName: formatted("subdomain", "The node."),
    cause: choice(
      "Silence is Skerry's own, and is called off when the node is heard again. Operator also fences a node that is well.",
      ["Operator", "Silence"],
      { default: "Operator" },
    ),
    foundOff: optional(
      flag("Skerry began it without a grace, as the BMC read off. It ends if the BMC says otherwise."),
    ),
    confirmedOffBy: optional(
      text("Your own user name, as your word that the node is off. If it is not, disks can be destroyed.", {
        minLength: 1,
        maxLength: 300,
      }),
    ),
  },
  status: {
    phase: choice(
      "Failed has no proof, and keeps trying. Recovered waits for the node. Released and CalledOff are final.",
      ["Pending", "Fencing", "Failed", "Recovering", "Recovered", "Released", "CalledOff"],
      { default: "Pending" },
    ),
    nodeUid: optional(
      text("The Node that it began with. A later one of that name counts only if it has a blocked address."),
    ),
    proof: optional(proof),
    refusedGeneration: optional(integer("The generation whose confirmation was refused, as the node could be heard.")),
    timeline: list(
      "What happened, by the primary's clock. Each step stands once.",
      group("A step.", { time: time("When."), step: text("In one word."), message: text("The same in words.") }),
      { default: [] },
    ),
    storage: optional(
      group("What Ceph is told to do.", {
        addresses: list("The node's own addresses, as recorded when the fence began.", text("An address.")),
        blocklist: optional(choice("Whether they are to be on the blocklist. Left out: never.", ["Add", "Remove"])),
      }),
    ),
    ceph: optional(
      group("What the steward has done in Ceph.", {
        blocked: optional(
          group("The addresses are on the blocklist, and each OSD that is up knows of it.", {
            epoch: integer("The OSD map that has the entries."),
            until: time("When the first entry expires."),
          }),
        ),
        osdsDown: optional(list("The node's OSDs, once they are marked down.", integer("An id."))),
        unblocked: optional(flag("The entries are gone again.")),
        problem: optional(text("Why it has not got further.")),
      }),
    ),
    virtualMachines: list(
      "The VMs that were on the node.",
      group("A VM.", {
        namespace: text("Its namespace."),
        name: text("Its name."),
        uuid: text("Its domain."),
        outcome: choice("What became of it.", ["Restarting", "Restarted", "Waiting", "Stopped", "Deleted", "Stayed"]),
        ended: optional(flag("The proof has ended its run on the node.")),
        nodeName: optional(text("Where it runs now.")),
        message: optional(text("What it waits for.")),
      }),
      { default: [] },
    ),
  },
  columns: [
    { name: "Node", value: ({ spec }) => spec.nodeName },
    { name: "Phase", value: ({ status }) => status.phase },
    { name: "Proof", value: ({ status }) => status.proof },
    {
      name: "Restarted",
      value: ({ status: { virtualMachines: all } }) =>
        `${all.filter(({ outcome }) => outcome === "Restarted").length}/${all.length}`,
    },
  ],
  selectableFields: ["spec.nodeName", "status.phase"],
  validateUpdate({ spec }, { spec: before, metadata, status }) {
    const { confirmedOffBy: _, ...rest } = before;
    const given = status.refusedGeneration === metadata.generation ? rest : before;
    return isDeepStrictEqual({ ...(spec.confirmedOffBy && { confirmedOffBy: spec.confirmedOffBy }), ...given }, spec)
      ? []
      : [forbidden("spec", "cannot change, except to add confirmedOffBy, or to take back one that was refused")];
  },
});
export type Fence = ObjectOf<typeof Fence>;
export type FencedMachine = Fence["status"]["virtualMachines"][number];

export const isOver = ({ status }: Fence): boolean => status.phase === "Released" || status.phase === "CalledOff";

/** Whether the node is known to be off, which a block of its storage does not show. */
export const isOff = ({ status }: Fence): boolean => status.proof !== undefined && status.proof !== "StorageBlocked";

export const isRefused = ({ metadata, status }: Fence): boolean => status.refusedGeneration === metadata.generation;
