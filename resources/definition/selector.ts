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

/** A selector that is left out, or empty, matches everything. */
export function matches(selector: LabelSelector | undefined, found: Record<string, string> = {}): boolean {
  const { matchLabels = {}, matchExpressions = [] } = selector ?? {};
  const label = (key: string) => (Object.hasOwn(found, key) ? found[key] : undefined);
  return (
    Object.entries(matchLabels).every(([key, value]) => label(key) === value) &&
    matchExpressions.every(({ key, operator, values = [] }) => {
      const value = label(key);
      const present = value !== undefined;
      if (operator === "Exists" || operator === "DoesNotExist") return present === (operator === "Exists");
      return (present && values.includes(value)) === (operator === "In");
    })
  );
}
