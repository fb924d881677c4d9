import { invalid, type Kind } from "../../resources/definition/kind.ts";
import type { Metadata, Resource } from "../../resources/definition/metadata.ts";
import { type FieldSet, readFieldSet, stepsOf, union } from "./field-set.ts";
import { invalidObject } from "./refusals.ts";

/** Who a write is put down to in managedFields. */
export interface Author {
  manager: string;
  subresource?: string | undefined;
  /** One of Skerry's own daemons. */
  internal: boolean;
  time: string;
}

/** For one object. The API server works out its owners on the thread that also answers heartbeats. */
export const MOST_FIELDS = 10_000;
const MOST_MANAGERS = 100;

type Entry = NonNullable<Metadata["managedFields"]>[number];

/** One entry of metadata.managedFields. */
export type Manager = Omit<Entry, "fieldsV1"> & { fieldsV1: FieldSet };

/** Those who update are merged beyond this, the oldest first, as in Kubernetes. */
const MOST_UPDATERS = 10;

export const managersOf = (object: Resource | undefined): Manager[] =>
  (object?.metadata.managedFields ?? []) as Manager[];

export const isSame = (a: Omit<Manager, "fieldsV1">, b: Omit<Manager, "fieldsV1">): boolean =>
  a.manager === b.manager && a.operation === b.operation && a.subresource === b.subresource;

export function managerEntry(
  kind: Kind,
  { manager, operation, subresource, time }: Omit<Manager, "fieldsV1">,
  fieldsV1: FieldSet,
): Manager {
  const optional = { ...(time && { time }), ...(subresource && { subresource }) };
  return { manager, operation, apiVersion: kind.apiVersion, fieldsType: "FieldsV1", fieldsV1, ...optional };
}

/**
 * The managers that a client wrote into an object: none for `[{}]`, which is how Kubernetes has them cleared, and
 * undefined where it wrote nothing that can be used.
 */
export function writtenManagers(kind: Kind, object: Resource): Manager[] | undefined {
  const entries = object.metadata.managedFields ?? [];
  if (entries.length === 1 && Object.keys(entries[0] ?? {}).length === 0) return [];
  if (entries.length === 0 || !entries.every(({ manager, operation }) => manager && operation)) return undefined;
  checkCount(kind, object, entries);
  return entries
    .filter((entry, index) => !entries.slice(index + 1).some((later) => isSame(entry, later)))
    .map((entry) => managerEntry(kind, entry, readFieldSet(entry.fieldsV1)));
}

/** A copy of the object with those of the managers that own something. */
export function withManagers(kind: Kind, object: Resource, managers: Manager[]): Resource {
  const { managedFields: _replaced, ...metadata } = object.metadata;
  const managedFields = capped(
    kind,
    managers.filter(({ fieldsV1 }) => stepsOf(fieldsV1).length > 0),
  );
  checkCount(kind, object, managedFields);
  return { ...object, metadata: managedFields.length > 0 ? { ...metadata, managedFields } : metadata };
}

function capped(kind: Kind, managers: Manager[]): Manager[] {
  const updaters = managers.filter(({ operation, subresource }) => operation === "Update" && !subresource);
  if (updaters.length <= MOST_UPDATERS) return managers;
  const manager = "ancient-changes";
  const age = (entry: Manager) => (entry.manager === manager ? "" : (entry.time ?? ""));
  const oldest = updaters.sort((a, b) => age(a).localeCompare(age(b))).slice(0, 1 - MOST_UPDATERS);
  const fields = oldest.map(({ fieldsV1 }) => fieldsV1).reduce(union);
  const ancient = managerEntry(kind, { manager, operation: "Update", time: oldest.at(-1)?.time }, fields);
  return [ancient, ...managers.filter((entry) => !oldest.includes(entry))];
}

function checkCount(kind: Kind, { metadata }: Resource, entries: unknown[]): void {
  if (entries.length <= MOST_MANAGERS) return;
  const problem = invalid(
    "metadata.managedFields",
    `more than ${MOST_MANAGERS} managers; use the same fieldManager again`,
  );
  throw invalidObject(kind, metadata.name, [problem]);
}
