import { Secret } from "../../resources/core/secret.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import type { JsonSchema } from "../../resources/definition/published-schema.ts";
import { type Fields, isFields } from "../documents/document.ts";
import { common, type FieldSet, minus, union, within } from "./field-set.ts";
import {
  type Author,
  isSame,
  type Manager,
  MOST_FIELDS,
  managerEntry,
  managersOf,
  withManagers,
  writtenManagers,
} from "./managers.ts";
import { changedFields, fieldsChosen, fieldsIn, type Part } from "./structure.ts";

/** The part of an object that can be owned by writing to it, or to its status. */
export function ownable(kind: Kind, object: object, subresource: string | undefined): Part {
  const { apiVersion: _version, kind: _kind, metadata, status, ...declared } = object as Fields;
  const { generateName, labels, annotations, ownerReferences, finalizers } = isFields(metadata) ? metadata : {};
  const named = { generateName, labels, annotations, ownerReferences, finalizers };
  const value = subresource
    ? { status }
    : { ...(Object.values(named).some(Boolean) && { metadata: named }), ...declared };
  return { value, schema: kind.schema as JsonSchema };
}

/** Whether an object has too many fields and items for a record of who owns each. */
export function isUnmanageable(kind: Kind, object: object | undefined, subresource: string | undefined): boolean {
  let left = MOST_FIELDS;
  const exceeds = (value: unknown): boolean =>
    typeof value === "object" && value !== null && Object.values(value).some((child) => --left < 0 || exceeds(child));
  return object !== undefined && exceeds(ownable(kind, object, subresource).value);
}

/** The fields that a body sets. A Secret's stringData is stored as data, so that is what its writer owns. */
export function fieldsWritten(kind: Kind, body: Fields, subresource: string | undefined): FieldSet {
  const { stringData, ...rest } = body;
  const folds = kind === Secret && isFields(stringData);
  const stored = folds ? { ...rest, data: { ...(isFields(rest.data) && rest.data), ...stringData } } : body;
  return fieldsIn(ownable(kind, stored, subresource));
}

export interface Change {
  previous?: Resource | undefined;
  next: Resource;
}

export function fieldsChanged(kind: Kind, { previous, next }: Change, subresource: string | undefined): FieldSet {
  return changedFields(previous && ownable(kind, previous, subresource).value, ownable(kind, next, subresource));
}

/** The managers of an object's status or of the rest, with a stand-in for what was written there without a record. */
export function withStandIn(kind: Kind, object: Resource, subresource: string | undefined): Manager[] {
  const managers = managersOf(object);
  if (managers.some((entry) => entry.subresource === subresource)) return managers;
  const manager = subresource ? "skerry" : "before-first-apply";
  const unasked = fieldsWritten(kind, { metadata: { finalizers: kind.finalizers } }, undefined);
  const fields = minus(fieldsChosen(ownable(kind, object, subresource)), unasked);
  return [...managers, managerEntry(kind, { manager, operation: "Update", subresource }, fields)];
}

/** `next` with its managers: all lose what changed or went, and `writer` takes the place of its earlier entry. */
export function handedOver(kind: Kind, next: Resource, managers: Manager[], changed: FieldSet, writer: Manager) {
  const present = fieldsIn(ownable(kind, next, writer.subresource));
  const all = managers.some((entry) => isSame(entry, writer)) ? managers : [...managers, writer];
  const updated = all.map((entry) => {
    if (isSame(entry, writer)) return { ...writer, fieldsV1: within(writer.fieldsV1, present) };
    if (entry.subresource !== writer.subresource) return entry;
    return { ...entry, fieldsV1: within(minus(entry.fieldsV1, changed), present) };
  });
  return withManagers(kind, next, updated);
}

/**
 * The result of any write but an apply, with its author as the owner of the fields that it set to a new value.
 *
 * Skerry's daemons make nearly all writes, so theirs begin no record: a heartbeat, an event or a status carries no
 * managedFields, and costs no comparison, until someone else manages a part of it.
 */
export function withUpdateRecorded(kind: Kind, change: Change & { written: Fields }, author: Author): Resource {
  const { previous, next, written } = change;
  const { subresource, internal } = author;
  const given = subresource || internal ? undefined : writtenManagers(kind, next);
  const known = given ?? managersOf(previous);
  const isTracked = known.some((entry) => entry.subresource === subresource);
  if (!isTracked && (internal || given)) return withManagers(kind, next, known);
  // Kubernetes too would rather drop the record than refuse the update.
  if ([previous, next, written].some((object) => isUnmanageable(kind, object, subresource)))
    return withManagers(kind, next, []);

  const changed = fieldsChanged(kind, change, subresource);
  if (!isTracked && !changed) return withManagers(kind, next, known);
  const managers = previous && !isTracked ? withStandIn(kind, previous, subresource) : known;
  const self = { ...author, operation: "Update" as const };
  const earlier = managers.find((entry) => isSame(entry, self));
  const taken = common(changed, fieldsWritten(kind, written, subresource));
  const time = taken ? author.time : earlier?.time;
  const fields = union(minus(earlier?.fieldsV1, changed), taken);
  return handedOver(kind, next, managers, changed, managerEntry(kind, { ...self, time }, fields));
}
