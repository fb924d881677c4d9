import { isDeepStrictEqual } from "node:util";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import type { JsonSchema } from "../../resources/definition/published-schema.ts";
import { ApiError } from "../api-error.ts";
import type { Instant } from "../clock.ts";
import type { Fields } from "../documents/document.ts";
import { SYNC_MANAGER } from "../git-sync/marks.ts";
import { common, type FieldSet, minus, pathsIn, union } from "./field-set.ts";
import { fieldsLastApplied, withLastApplied } from "./last-applied.ts";
import { created, type Outcome, updated } from "./lifecycle.ts";
import { type Author, isSame, type Manager, MOST_FIELDS, managerEntry, managersOf } from "./managers.ts";
import { merged, pruned } from "./merge.ts";
import { type Change, fieldsChanged, fieldsWritten, handedOver, isUnmanageable, withStandIn } from "./ownership.ts";
import { tooLarge } from "./refusals.ts";
import type { Catalogue } from "./templates.ts";

// What server-side apply makes of an object. These are pure, like the other writes of the lifecycle.

export interface Application {
  /** All that the author has an opinion on. */
  configuration: Fields & { metadata: Fields };
  author: Author;
  /** Takes fields from their owners, where it would otherwise be refused. */
  force: boolean;
}

/** Does an edit to the stored object in the form in which the author sees it. */
type Through = (edit: (shown: Resource) => unknown) => unknown;

const MOST_CONFLICTS = 100;

export function createdByApply(
  kind: Kind,
  application: Application,
  uid: string,
  now: Instant,
  catalogue?: Catalogue,
): Outcome {
  checkSize(kind, application.configuration, application);
  const { object: next } = created(kind, application.configuration, uid, now, catalogue);
  return { object: withApplyRecorded(kind, { next }, application) };
}

/** Conflicts are judged on the stored form, so a value that differs from another's only by a default is none. */
export function updatedByApply(
  kind: Kind,
  previous: Resource,
  application: Application,
  through: Through = (edit) => edit(previous),
): Outcome {
  for (const object of [previous, application.configuration]) checkSize(kind, object, application);
  const written = through((live) => applied(kind, live, application));
  const { object: next, gone } = updated(kind, previous, written, application.author.subresource);
  checkSize(kind, next, application);
  return { object: withApplyRecorded(kind, { previous, next }, application), gone };
}

function checkSize(kind: Kind, object: object, { configuration, author }: Application): void {
  if (!isUnmanageable(kind, object, author.subresource)) return;
  const cause = `has more than ${MOST_FIELDS} fields, too many for server-side apply`;
  throw tooLarge(`${kind.kind} ${configuration.metadata.name} ${cause}; split it, or use create or replace`);
}

function sides(kind: Kind, live: Resource | undefined, { configuration, author, force }: Application) {
  const self = { ...author, operation: "Apply" as const };
  const recorded = live ? withStandIn(kind, live, author.subresource) : [];
  const earlier = recorded.find((entry) => isSame(entry, self));
  const fields = fieldsWritten(kind, configuration, author.subresource);
  // A sync shares no field, or one that was once set by hand would stay when it leaves the repository.
  const taken = force && author.manager === SYNC_MANAGER ? union(fields, earlier?.fieldsV1) : undefined;
  const managers = recorded.map((entry) =>
    taken && entry !== earlier ? { ...entry, fieldsV1: minus(entry.fieldsV1, taken) ?? {} } : entry,
  );
  return { self, managers, earlier, others: managers.filter((entry) => entry !== earlier), fields };
}

/** The live object with the configuration put in, and without the fields that only its author had and now leaves out. */
function applied(kind: Kind, live: Resource, application: Application): unknown {
  const { earlier, others, fields } = sides(kind, live, application);
  const schema = kind.schema as JsonSchema;
  const value = merged(live, { value: application.configuration, schema });
  const owned = others.map(({ fieldsV1 }) => fieldsV1);
  return pruned({ value, schema }, earlier?.fieldsV1, fields, owned);
}

/** The result of an apply, with its author as the owner of what it applied. Refuses one that changes another's field. */
function withApplyRecorded(kind: Kind, change: Change, application: Application): Resource {
  const { previous, next } = change;
  const { configuration, author, force } = application;
  const { self, managers, earlier, others, fields } = sides(kind, previous, application);
  const changed = fieldsChanged(kind, change, author.subresource);
  if (previous && !force)
    checkConflicts(others, minus(common(changed, fields), fieldsLastApplied(kind, previous, author)));
  const at = (time: string | undefined) =>
    handedOver(kind, next, managers, changed, managerEntry(kind, { ...self, time }, fields));
  // An apply that changes nothing must not become a write through its time alone.
  const unchanged = earlier && !changed && at(earlier.time);
  const same = unchanged && isDeepStrictEqual(managersOf(unchanged), managersOf(previous));
  return withLastApplied(same ? unchanged : at(author.time), configuration, author);
}

/** Tools read the causes, and people know the wording, so both follow Kubernetes. */
function checkConflicts(others: Manager[], changed: FieldSet): void {
  const disputes = others
    .map((entry) => ({ owner: describe(entry), paths: [...pathsIn(common(entry.fieldsV1, changed))] }))
    .filter(({ paths }) => paths.length > 0);
  const causes = disputes.flatMap(({ owner, paths }) =>
    paths.map((field) => ({ reason: "FieldManagerConflict", message: `conflict with ${owner}`, field })),
  );
  const [first] = causes;
  if (!first) return;
  const lists = disputes.map(({ owner, paths }) =>
    [`conflicts with ${owner}:`, ...paths.slice(0, MOST_CONFLICTS)].join("\n- "),
  );
  const message =
    causes.length === 1
      ? `Apply failed with 1 conflict: ${first.message}: ${first.field}`
      : `Apply failed with ${causes.length} conflicts: ${lists.join("\n")}`;
  throw new ApiError(409, "Conflict", message, { causes: causes.slice(0, MOST_CONFLICTS) });
}

function describe({ manager, operation, subresource, apiVersion }: Manager): string {
  const through = subresource ? ` with subresource "${subresource}"` : "";
  return `"${manager}"${through}${operation === "Update" ? ` using ${apiVersion}` : ""}`;
}
