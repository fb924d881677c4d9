import { flag, optional } from "../definition/fields.ts";
import { defineKind, type ObjectOf } from "../definition/kind.ts";

export const ServiceAccount = defineKind({
  group: "",
  kind: "ServiceAccount",
  plural: "serviceaccounts",
  shortNames: ["sa"],
  description: "An identity that signs in with tokens from `kubectl create token`. Deleting it voids them all.",
  namespaced: true,
  fields: {
    automountServiceAccountToken: optional(flag("Kept for Kubernetes' tools. No guest is ever given a token.")),
  },
});
export type ServiceAccount = ObjectOf<typeof ServiceAccount>;
