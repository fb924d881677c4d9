import { isDeepStrictEqual } from "node:util";
import type { Static } from "@sinclair/typebox";
import { choice, group, list, optional, text } from "../definition/fields.ts";
import { defineKind, forbidden, invalid, type ObjectOf, type Problem } from "../definition/kind.ts";
import type { Resource } from "../definition/metadata.ts";

export const RBAC = "rbac.authorization.k8s.io";

const words = (description: string, minItems?: number) =>
  list(description, text("One of them.", { maxLength: 253 }), { minItems, maxItems: 256 });

const rule = group("Allows each of the verbs on each of the resources, or on each of the URLs.", {
  verbs: words("Such as get, list, watch, create, update, patch and delete. * is all.", 1),
  apiGroups: optional(words('The groups of the resources, such as skerry.dev. "" is the core group, and * is all.')),
  resources: optional(words("Plurals such as virtualmachines, or subresources such as virtualmachines/console.")),
  resourceNames: optional(words("Only the objects of these names. Left out: all.")),
  nonResourceURLs: optional(words("Paths such as /metrics, in a ClusterRole. A * at the end stands for any rest.")),
});
export type Rule = Static<typeof rule>;

function ruleProblems({ metadata, rules }: Resource & { rules: Rule[] }): Problem[] {
  return rules.flatMap(({ apiGroups, resources, resourceNames, nonResourceURLs }, index) => {
    const path = `rules[${index}]`;
    if (!nonResourceURLs?.length) {
      return [
        ...(apiGroups?.length ? [] : [invalid(`${path}.apiGroups`, 'is required: such as skerry.dev, or "" for core')]),
        ...(resources?.length ? [] : [invalid(`${path}.resources`, "is required; see kubectl api-resources")]),
      ];
    }
    if (metadata.namespace) return [forbidden(`${path}.nonResourceURLs`, "have no namespace; use a ClusterRole")];
    const mixed = apiGroups?.length || resources?.length || resourceNames?.length;
    return mixed ? [invalid(path, "names both resources and URLs; make it two rules")] : [];
  });
}

const roleKind = (kind: string, namespaced: boolean, description: string) =>
  defineKind({
    group: RBAC,
    kind,
    plural: `${kind.toLowerCase()}s`,
    description,
    namespaced,
    nameRule: "segment",
    fields: { rules: list("What it allows. No rule forbids.", rule, { default: [], maxItems: 256 }) },
    validate: ruleProblems,
  });

export const Role = roleKind("Role", true, "Rights within a namespace, which a RoleBinding there can give.");
export const ClusterRole = roleKind("ClusterRole", false, "Rights that can be given in any namespace, or in all.");
export type Role = ObjectOf<typeof Role>;

const subject = group("Someone who gets the rights.", {
  kind: choice("What it is.", ["User", "Group", "ServiceAccount"]),
  apiGroup: optional(choice("Follows from the kind.", ["", RBAC])),
  name: text("Its name, as `kubectl auth whoami` shows that of a user or group.", { minLength: 1, maxLength: 512 }),
  namespace: optional(text("That of a ServiceAccount. Left out: the RoleBinding's own.", { maxLength: 63 })),
});

const bindingKind = (kind: string, namespaced: boolean, description: string) =>
  defineKind({
    group: RBAC,
    kind,
    plural: `${kind.toLowerCase()}s`,
    description,
    namespaced,
    nameRule: "segment",
    fields: {
      roleRef: group(
        "The role that is given. It cannot change.",
        {
          apiGroup: choice("The role's group.", [RBAC], { default: RBAC }),
          kind: choice("The role's kind.", namespaced ? ["Role", "ClusterRole"] : ["ClusterRole"]),
          name: text("The role's name.", { minLength: 1, pattern: "^[^/]*$" }),
        },
        { "x-kubernetes-map-type": "atomic" },
      ),
      subjects: optional(list("Who gets it.", subject, { maxItems: 1000 })),
    },
    normalize({ subjects = [] }) {
      for (const one of subjects) {
        if (one.kind === "ServiceAccount") delete one.apiGroup;
        else one.apiGroup = RBAC;
      }
    },
    columns: [
      { name: "Role", value: ({ roleRef }) => `${roleRef.kind}/${roleRef.name}` },
      { name: "Subjects", wide: true, value: ({ subjects = [] }) => subjects.map(({ name }) => name).join(", ") },
    ],
    validate: ({ subjects = [] }) =>
      subjects.flatMap((one, index) =>
        one.kind === "ServiceAccount" && !one.namespace && !namespaced
          ? [invalid(`subjects[${index}].namespace`, "is required for a ServiceAccount")]
          : [],
      ),
    validateUpdate: (next, previous) =>
      isDeepStrictEqual(next.roleRef, previous.roleRef)
        ? []
        : [forbidden("roleRef", "cannot change; delete the binding and make it again")],
  });

export const RoleBinding = bindingKind("RoleBinding", true, "Gives a role's rights within one namespace.");
export const ClusterRoleBinding = bindingKind("ClusterRoleBinding", false, "Gives a ClusterRole's rights everywhere.");
export type Binding = ObjectOf<typeof RoleBinding>;

/** The built-in roles for a namespace, from the least up. */
export const RANKS = ["view", "edit", "admin"] as const;

/** Reads metrics, and nothing else. */
export const MONITORING_ROLE = "system:monitoring";

export const BUILT_IN_ROLES: string[] = [...RANKS, "cluster-admin", MONITORING_ROLE];
