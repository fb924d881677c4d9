import { dictionary, flag, formatted, group, integer, labels, optional, text } from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf, type Problem, statusColumn } from "./definition/kind.ts";
import { machinePart } from "./machine-part.ts";
import { machinePartProblems } from "./machine-part-rules.ts";

/** On each VM of a set: the set's name. */
export const SET = "skerry.dev/set";

export const MOST_REPLICAS = 1000;
/** A VM's name is a label of 63 characters, and ends in up to "-999". */
const LONGEST_NAME = 59;

export const VirtualMachineSet = defineSkerryKind({
  kind: "VirtualMachineSet",
  plural: "virtualmachinesets",
  shortNames: ["vmset", "vmsets"],
  categories: ["all"],
  description: "VMs that are alike, named NAME-0, NAME-1 and so on. Deleting it deletes them, with their inline disks.",
  namespaced: true,
  nameRule: "label",
  spec: {
    replicas: integer("How many VMs. `kubectl scale` sets it.", { maximum: MOST_REPLICAS, default: 1 }),
    template: group("What each VM is made from. After a change they are replaced, one at a time.", {
      metadata: optional(
        group("Each VM's metadata.", {
          labels: optional(labels("Its labels.")),
          annotations: optional(dictionary("Its annotations.")),
        }),
      ),
      spec: machinePart("A VirtualMachine's spec."),
    }),
    topologyKey: optional(
      formatted("labelKey", "New VMs are spread over the values of this node label. Left out: over the nodes."),
    ),
    disposableDisks: flag(
      "Lets the set destroy its VMs' inline disks. Without it, no VM that has one is replaced, " +
        "and scaling down makes such a VM Disabled.",
      { default: false },
    ),
  },
  status: {
    replicas: integer("The VMs that it has, without those that are Disabled by scaling down.", { default: 0 }),
    readyReplicas: integer("Those that are Ready.", { default: 0 }),
    updatedReplicas: integer("Those that were made from the present template.", { default: 0 }),
    selector: optional(text("The label selector that finds its VMs.")),
  },
  columns: [
    statusColumn,
    { name: "Ready", value: ({ spec, status }) => `${status.readyReplicas}/${spec.replicas}` },
    { name: "Up-to-date", value: ({ status }) => status.updatedReplicas },
  ],
  validate({ metadata, spec: { replicas, template } }): Problem[] {
    const path = "spec.template.spec";
    const fixed = (template.spec.interfaces ?? []).flatMap((card, index) =>
      (["mac", "address", "ipv6Address"] as const)
        .filter((field) => replicas > 1 && card[field])
        .map((field) =>
          forbidden(`${path}.interfaces[${index}].${field}`, "would be the same in every VM; leave it out"),
        ),
    );
    return [
      ...(metadata.name?.length > LONGEST_NAME
        ? [invalid("metadata.name", `must be at most ${LONGEST_NAME} characters, so that a VM's number fits after it`)]
        : []),
      ...((template.spec.placement?.antiAffinity?.length ?? 0) > 7
        ? [invalid(`${path}.placement.antiAffinity`, "must have at most 7 rules, since the set adds one")]
        : []),
      ...fixed,
      ...machinePartProblems(path, template.spec, { whole: !template.spec.templates }),
    ];
  },
});
export type VirtualMachineSet = ObjectOf<typeof VirtualMachineSet>;
