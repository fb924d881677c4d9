import { fieldsMatch } from "../../resources/definition/field-query.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { meets } from "../../resources/definition/selector.ts";
import type { Call } from "../endpoint.ts";
import { badRequest } from "../refusals.ts";
import { appearance } from "./appearance.ts";

/** Whether an object is among those that a list, watch or deletion is about. */
export function selectionOf(call: Call): (object: Resource) => boolean {
  const { namespace, name, labelSelector, fieldSelector } = call;
  const { kind } = call.view ?? call;
  const selectable = ["metadata.name", "metadata.namespace", ...kind.selectableFields];
  const unknown = fieldSelector.find(({ field }) => !selectable.includes(field));
  if (unknown) {
    throw badRequest(`field label not supported: ${unknown.field}; select ${kind.plural} by ${selectable.join(", ")}`);
  }
  const hasFields = fieldsMatch(fieldSelector);
  return (stored) => {
    if ((namespace && stored.metadata.namespace !== namespace) || (name && stored.metadata.name !== name)) return false;
    const shown = appearance(call, stored);
    return (
      !!shown && hasFields(shown) && labelSelector.every((requirement) => meets(requirement, shown.metadata.labels))
    );
  };
}
