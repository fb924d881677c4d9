import { group, integer, optional, text } from "../definition/fields.ts";
import { defineKind, type ObjectOf } from "../definition/kind.ts";
import { MOST_REPLICAS, VirtualMachineSet } from "../virtual-machine-set.ts";
import { identityOf, type View } from "./view.ts";

const Scale = defineKind({
  group: "autoscaling",
  kind: "Scale",
  plural: "scales",
  description: "The size of a VirtualMachineSet, as kubectl scale reads and writes it.",
  namespaced: true,
  fields: {
    // Kubernetes' clients leave a zero out.
    spec: group(
      "What is declared.",
      { replicas: integer("How many VMs.", { maximum: MOST_REPLICAS, default: 0 }) },
      { default: {} },
    ),
    status: optional(
      group("What is observed.", {
        replicas: integer("How many there are."),
        selector: optional(text("The label selector that finds them.")),
      }),
    ),
  },
});

/** It is served as the subresource `scale`, and not as a kind. */
export const scaleView: View<VirtualMachineSet, ObjectOf<typeof Scale>> = {
  kind: Scale,
  source: VirtualMachineSet,
  show: (set) => ({
    metadata: identityOf(set),
    spec: { replicas: set.spec.replicas },
    status: { replicas: set.status.replicas, selector: set.status.selector },
  }),
  absorb: (set, { metadata: { name, uid, resourceVersion }, spec: { replicas } }) => ({
    ...set,
    metadata: { ...set.metadata, name, uid, resourceVersion },
    spec: { ...set.spec, replicas },
  }),
  instead: "Use the VirtualMachineSet itself",
};
