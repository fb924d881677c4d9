import { fieldsMatch } from "../../resources/definition/field-query.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { meets } from "../../resources/definition/selector.ts";
import type { Call } from "../endpoint.ts";
import { badRequest } from "../refusals.ts";
import { projected } from "../views/projection.ts";

/** Whether an object is among those that a list, watch or deletion is about. */
export function selectionOf(call: Call): (object: Resource) => boolean {
  const { view } = call;
  if (!view) return matcher(call);
  const matches = matcher({ ...call, kind: view.kind });
  return (object) => {
    const shown = projected(view, object);
    return shown !== undefined && matches(shown.object);
  };
}

function matcher({ kind, namespace, name, labelSelector, fieldSelector }: Call): (object: Resource) => boolean {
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
