import { anything, optional } from "../definition/fields.ts";
import { defineKind } from "../definition/kind.ts";

export const Eviction = defineKind({
  group: "policy",
  kind: "Eviction",
  plural: "evictions",
  description: "Asks for the VM that a Pod shows to be moved off its node, as kubectl drain does.",
  namespaced: true,
  fields: { deleteOptions: optional(anything("Only dryRun and preconditions.uid count.")) },
});
