import { fieldsMatch } from "../../resources/definition/field-query.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { meets } from "../../resources/definition/selector.ts";
import type { Call } from "../endpoint.ts";
import { badRequest } from "../refusals.ts";

/** Whether an object is among those that a list, watch or deletion is about. */
export function selectionOf({
  kind,
  namespace,
  name,
  labelSelector,
  fieldSelector,
}: Call): (object: Resource) => boolean {
  const selectable = ["metadata.name", "metadata.namespace", ...kind.selectableFields];
  const unknown = fieldSelector.find(({ field }) => !selectable.includes(field));
  if (unknown) {
    throw badRequest(`field label not supported: ${unknown.field}; select ${kind.plural} by ${selectable.join(", ")}`);
  }
  const hasFields = fieldsMatch(fieldSelector);
  return (object) =>
    (!namespace || object.metadata.namespace === namespace) &&
    (!name || object.metadata.name === name) &&
    hasFields(object) &&
    labelSelector.every((requirement) => meets(requirement, object.metadata.labels));
}
