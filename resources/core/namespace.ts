import { progress } from "../definition/conditions.ts";
import { choice, group, list, optional, text } from "../definition/fields.ts";
import { defineKind, type ObjectOf } from "../definition/kind.ts";
import { CLEANUP } from "../definition/metadata.ts";

/** Every Namespace has its name in this label. */
export const NAME_LABEL = "kubernetes.io/metadata.name";

export const DEFAULT_NAMESPACE = "default";
export const SYSTEM_NAMESPACE = "skerry-system";

export const Namespace = defineKind({
  group: "",
  kind: "Namespace",
  plural: "namespaces",
  shortNames: ["ns"],
  description: "A tenant's share of the names. Deleting it deletes all that it holds, Volumes included.",
  namespaced: false,
  nameRule: "label",
  finalizers: [CLEANUP],
  fields: {
    spec: optional(
      group("Kept for Kubernetes' tools.", {
        finalizers: optional(list("Not used: metadata.finalizers holds a deletion.", text("A name."))),
      }),
    ),
    status: group(
      "What is observed.",
      {
        phase: choice("A Terminating namespace takes no new objects.", ["Active", "Terminating"], {
          default: "Active",
        }),
        conditions: optional({ ...progress.conditions, default: undefined, description: "What a deletion waits for." }),
      },
      { default: {} },
    ),
  },
  initialStatus: () => ({}),
  normalize({ metadata, status }) {
    // The label lets a namespaceSelector pick namespaces by name.
    if (metadata.name) metadata.labels = { ...metadata.labels, [NAME_LABEL]: metadata.name };
    status.phase = metadata.deletionTimestamp ? "Terminating" : "Active";
  },
  columns: [{ name: "Status", value: ({ status }) => status.phase }],
  selectableFields: ["status.phase"],
});
export type Namespace = ObjectOf<typeof Namespace>;
