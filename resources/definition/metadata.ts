import type { Static } from "@sinclair/typebox";
import {
  anything,
  choice,
  dictionary,
  flag,
  formatted,
  group,
  integer,
  labels,
  list,
  listBy,
  optional,
  text,
  time,
} from "./fields.ts";
import { FORMAT } from "./formats.ts";

const ownerReference = group("An object that this one depends on.", {
  apiVersion: text("The owner's group and version.", { minLength: 1 }),
  kind: text("The owner's kind.", { minLength: 1 }),
  name: text("The owner's name.", { minLength: 1 }),
  uid: text("The owner's uid.", { minLength: 1 }),
  controller: optional(flag("Whether the owner's controller looks after this object.")),
  blockOwnerDeletion: optional(flag("Whether a foreground deletion of the owner waits for this object.")),
});

const managedFields = group("The fields that one writer set.", {
  manager: optional(text("The writer.")),
  operation: optional(choice("How it wrote.", ["Apply", "Update"])),
  apiVersion: optional(text("The version in which the fields are named.")),
  time: optional(time("When it last changed them.")),
  fieldsType: optional(text("Always FieldsV1.")),
  fieldsV1: optional(anything("The set of fields.")),
  subresource: optional(text("The subresource that it wrote through.")),
});

export const metadata = group("What identifies the object, as in Kubernetes.", {
  name: optional(text("Unique within the kind and namespace.")),
  generateName: optional(text("A prefix from which the server makes a name, where none is given.")),
  namespace: optional(text("The namespace, for a kind that has them.")),
  uid: optional(text("Tells this object from an earlier one of the same name. Set by the server.")),
  resourceVersion: optional(text("Changes with each write. An update that carries an old one is refused.")),
  generation: optional(integer("Counts the changes to what is declared. Set by the server.")),
  creationTimestamp: optional(time("Set by the server.")),
  deletionTimestamp: optional(time("When deletion was asked for. Set by the server.")),
  deletionGracePeriodSeconds: optional(integer("The grace period that the deletion asked for. Set by the server.")),
  labels: optional(labels("For selecting objects.")),
  annotations: optional(dictionary("Free text for tools.", undefined, { propertyNames: { [FORMAT]: "labelKey" } })),
  ownerReferences: optional(listBy("uid", "The object is deleted once all of these are gone.", ownerReference)),
  finalizers: optional(
    list("A deleted object stays until this list is empty.", formatted("labelKey", "Work to do before deletion."), {
      "x-kubernetes-list-type": "set",
      "x-kubernetes-patch-strategy": "merge",
    }),
  ),
  managedFields: optional(list("Which writer set which fields.", managedFields)),
});

export type OwnerReference = Static<typeof ownerReference>;

/** The metadata of a stored object. */
export type Metadata = Static<typeof metadata> & {
  name: string;
  uid: string;
  resourceVersion: string;
  generation: number;
  creationTimestamp: string;
};

/** Any stored object. */
export interface Resource {
  apiVersion: string;
  kind: string;
  metadata: Metadata;
}

/** Enough to find an object of a known kind. */
export interface Reference {
  name: string;
  namespace?: string | undefined;
}

export const keyOf = ({ namespace, name }: Reference): string => (namespace ? `${namespace}/${name}` : name);

export const isDeleting = (object: Resource): boolean => object.metadata.deletionTimestamp !== undefined;

export const ownedBy = ({ apiVersion, kind, metadata: { name, uid } }: Resource): OwnerReference => ({
  apiVersion,
  kind,
  name,
  uid,
  controller: true,
  blockOwnerDeletion: true,
});

/** Holds a deleted object until Skerry has cleared away what it stands for. */
export const CLEANUP = "skerry.dev/cleanup";
/** The finalizers by which a deletion asks to keep an object's dependents, or to outlast them. */
export const ORPHAN = "orphan";
export const FOREGROUND = "foregroundDeletion";

/** Whether a deletion has begun that this finalizer still holds. */
export const awaits = (object: Resource, finalizer: string): boolean =>
  isDeleting(object) && (object.metadata.finalizers?.includes(finalizer) ?? false);

export const ownersOf = (object: Resource): OwnerReference[] => object.metadata.ownerReferences ?? [];

/** A copy without these owners. */
export const disowned = <T extends Resource>(object: T, ...uids: string[]): T => {
  const rest = ownersOf(object).filter(({ uid }) => !uids.includes(uid));
  return { ...object, metadata: { ...object.metadata, ownerReferences: rest.length > 0 ? rest : undefined } };
};
