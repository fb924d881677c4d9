import type { Static } from "@sinclair/typebox";
import { choice, formatted, group, labels, list, optional } from "./fields.ts";

export const labelSelector = (description: string) =>
  group(
    description,
    {
      matchLabels: optional(labels("Labels that must all be there, with these values.")),
      matchExpressions: optional(
        list(
          "Requirements that must all hold.",
          group("A requirement on one label.", {
            key: formatted("labelKey", "The label."),
            operator: choice("How it is tested.", ["In", "NotIn", "Exists", "DoesNotExist"]),
            values: optional(list("For In and NotIn.", formatted("labelValue", "A value."))),
          }),
        ),
      ),
    },
    { "x-kubernetes-map-type": "atomic" },
  );

export type LabelSelector = Static<ReturnType<typeof labelSelector>>;

/** For cluster-wide things that tenants use. */
export const namespaceSelector = optional(labelSelector("The namespaces that may use this. Left out: all."));

/** Gt and Lt come only from the text of a query. */
export interface LabelRequirement {
  key: string;
  operator: "In" | "NotIn" | "Exists" | "DoesNotExist" | "Gt" | "Lt";
  values?: string[];
}

export function meets({ key, operator, values = [] }: LabelRequirement, found: Record<string, string> = {}): boolean {
  const value = Object.hasOwn(found, key) ? found[key] : undefined;
  if (value === undefined) return operator === "NotIn" || operator === "DoesNotExist";
  if (operator === "In" || operator === "NotIn") return values.includes(value) === (operator === "In");
  if (operator === "Exists" || operator === "DoesNotExist") return operator === "Exists";
  return /^\d+$/.test(value) && Math.sign(Number(value) - Number(values[0])) === (operator === "Gt" ? 1 : -1);
}

/** A selector that is left out, or empty, matches everything. */
export function matches(selector: LabelSelector | undefined, found: Record<string, string> = {}): boolean {
  const { matchLabels = {}, matchExpressions = [] } = selector ?? {};
  return (
    Object.entries(matchLabels).every(([key, value]) => meets({ key, operator: "In", values: [value] }, found)) &&
    matchExpressions.every((requirement) => meets(requirement, found))
  );
}
