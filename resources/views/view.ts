import type { Kind } from "../definition/kind.ts";
import type { Metadata, Resource } from "../definition/metadata.ts";

/** A kind that is not stored: each of its objects shows a stored one of the same name, namespace and version. */
export interface View<Stored extends Resource = Resource, Shown extends Resource = Resource> {
  kind: Kind<Shown>;
  source: Kind<Stored>;
  /** Undefined for an object that the view leaves out. */
  show(stored: Stored): (Omit<Shown, keyof Resource> & { metadata: Metadata }) | undefined;
  /**
   * Lets the view be updated, patched and deleted: the stored object with the edits put in. What can be edited has the
   * same path in both kinds, since they share their managedFields.
   */
  absorb?(stored: Stored, edited: Shown): Stored;
  /** What to do instead, for one who tries a verb that the view lacks. */
  instead: string;
}

/** What of an object's metadata a view that cannot be written shows. */
export function identityOf({ metadata }: Resource): Metadata {
  const { name, namespace, uid, resourceVersion, generation, creationTimestamp, deletionTimestamp, labels } = metadata;
  return { name, namespace, uid, resourceVersion, generation, creationTimestamp, deletionTimestamp, labels };
}
