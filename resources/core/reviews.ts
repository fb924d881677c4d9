import { anything, group, integer, list, optional, text } from "../definition/fields.ts";
import { defineKind, invalid, type ObjectOf } from "../definition/kind.ts";

// Questions to the API server. They are sent like a create, answered in their status, and never stored.

const status = optional(anything("The answer."));

const question = {
  resourceAttributes: optional(
    group("A request for objects.", {
      namespace: optional(text("Left out: in all namespaces.")),
      verb: text("Such as get or create."),
      group: optional(text("The API group.")),
      version: optional(text("Rights are the same in every version.")),
      resource: text("The plural."),
      subresource: optional(text("Such as console.")),
      name: optional(text("Left out: any object.")),
    }),
  ),
  nonResourceAttributes: optional(
    group("Any other request.", { path: text("Such as /metrics."), verb: text("The method, in lower case.") }),
  ),
};

export const SelfSubjectAccessReview = defineKind({
  group: "authorization.k8s.io",
  kind: "SelfSubjectAccessReview",
  plural: "selfsubjectaccessreviews",
  description: "Asks whether the caller may do something, for `kubectl auth can-i`.",
  namespaced: false,
  fields: { spec: group("What it would do.", question, { minProperties: 1, maxProperties: 1 }), status },
});
export type SelfSubjectAccessReview = ObjectOf<typeof SelfSubjectAccessReview>;

export const SelfSubjectRulesReview = defineKind({
  group: "authorization.k8s.io",
  kind: "SelfSubjectRulesReview",
  plural: "selfsubjectrulesreviews",
  description: "Asks for the rules that apply to the caller, for `kubectl auth can-i --list`.",
  namespaced: false,
  fields: { spec: group("Where.", { namespace: text("The namespace.") }), status },
});

export const SelfSubjectReview = defineKind({
  group: "authentication.k8s.io",
  kind: "SelfSubjectReview",
  plural: "selfsubjectreviews",
  description: "Asks who the caller is, for `kubectl auth whoami`.",
  namespaced: false,
  fields: { status },
});

export const LONGEST_TOKEN_SECONDS = 365 * 24 * 3600;

export const TokenRequest = defineKind({
  group: "authentication.k8s.io",
  kind: "TokenRequest",
  plural: "tokenrequests",
  description: "Asks for a token of a ServiceAccount, for `kubectl create token`.",
  namespaced: true,
  fields: {
    spec: group(
      "The token.",
      {
        expirationSeconds: integer("How long it lasts: at most a year.", {
          minimum: 1,
          maximum: LONGEST_TOKEN_SECONDS,
          default: 3600,
        }),
        audiences: optional(list("Must be empty: only this API takes the token.", text("A name."))),
      },
      { default: {} },
    ),
    status,
  },
  validate: ({ spec }) =>
    spec.audiences?.length ? [invalid("spec.audiences", "only this API takes the token; leave out --audience")] : [],
});
