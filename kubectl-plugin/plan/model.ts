import type { FieldChange } from "../../resources/changed-fields.ts";
import type { Effect } from "../../resources/consequences.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import type { SyncError } from "../../resources/git-sync.ts";
import type { Place } from "../../runtime/render/index.ts";

/** What would become of one object. docs/plan.md describes this, since `-o json` prints it. */
export interface Entry extends Partial<Place> {
  kind: string;
  namespace?: string | undefined;
  name: string;
  /** Unknown where the caller may not read the object. */
  effect: Effect | "Refused" | "Unknown";
  fields: FieldChange[];
  notes: string[];
  /** A GitSync would wait for a confirmation before it does this. */
  held?: true;
  /** Where a VM would be booked that is not booked there now. */
  node?: string;
  /** It would be stored, but could not become what it declares. */
  obstacle?: string;
}

export interface QuotaLine {
  namespace: string;
  name: string;
  resource: string;
  now: string;
  afterwards: string;
  limit: string;
  exceeded: boolean;
}

export interface Redundancy {
  /** Broken is short by more VMs than now, and StillShort by no more. */
  state: "Holds" | "Broken" | "StillShort" | "Ignored";
  message: string;
}

export interface Plan {
  /** Faults of the files, which leave no objects to judge. */
  errors: SyncError[];
  objects: Entry[];
  /** The limits whose use or size would change. */
  quotas: QuotaLine[];
  redundancy?: Redundancy | undefined;
  unchecked: string[];
}

/** An apply that the API server would accept, and that changes something. */
export interface Write {
  kind: Kind;
  before: Resource | undefined;
  after: Resource;
  entry: Entry;
}

/** Collects what could not be checked: each cause once, with all that it bears on. */
export type Gaps = (cause: string, subject?: string) => void;
