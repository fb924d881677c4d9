import type { Resource } from "../../resources/definition/metadata.ts";
import { validate } from "../../resources/definition/validation.ts";
import type { View } from "../../resources/views/view.ts";
import { isFields } from "../../runtime/documents/document.ts";
import { invalidObject, notFound, qualifiedName } from "../refusals.ts";

/** Stored objects never change, so all lists and watches share one projection for as long as its object lives. */
const projections = new WeakMap<Resource, Map<View, Resource | undefined>>();

/** A stored object as the view shows it, if it does. */
export function projected(view: View, stored: Resource): Resource | undefined {
  const known = projections.get(stored) ?? new Map<View, Resource | undefined>();
  if (!known.has(view)) {
    const fields = view.show(stored);
    const { apiVersion, kind } = view.kind;
    projections.set(stored, known.set(view, fields && { apiVersion, kind, ...fields }));
  }
  return known.get(view);
}

/** What becomes of a stored object when `edit` is done to it as the view shows it. Without a view, to itself. */
export function editedThrough(view: View | undefined, stored: Resource, edit: (shown: Resource) => unknown): unknown {
  if (!view) return edit(stored);
  const shown = projected(view, stored);
  if (!shown || !view.absorb) throw notFound(view.kind, stored.metadata.name);
  const edited = edit(shown);
  if (!isFields(edited)) return edited;
  // As for any kind, a write to the object leaves its status alone.
  const { status: _ignored, ...declared } = edited;
  const candidate = structuredClone({ apiVersion: shown.apiVersion, kind: shown.kind, ...declared }) as Resource;
  const problems = validate(view.kind, candidate).map((problem) =>
    problem.reason === "FieldValueUnknown"
      ? { ...problem, message: `${problem.message}. The whole object is at ${qualifiedName(view.source)}` }
      : problem,
  );
  if (problems.length > 0) throw invalidObject(view.kind, stored.metadata.name, problems);
  return view.absorb(stored, candidate);
}
