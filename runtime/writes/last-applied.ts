import { LAST_APPLIED } from "../../resources/changed-fields.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { type Fields, isFields } from "../documents/document.ts";
import { parseJson } from "../documents/json.ts";
import { type FieldSet, minus } from "./field-set.ts";
import type { Author } from "./managers.ts";
import { fieldsWritten, ownable } from "./ownership.ts";
import { changedFields } from "./structure.ts";

// Client-side apply keeps its record in an annotation. These two let kubectl change to --server-side and back.

/** All annotations together may have 256Ki. */
const LONGEST = 128 * 1024;

const recordIn = (object: Resource, { manager, subresource }: Author) =>
  manager === "kubectl" && !subresource ? object.metadata.annotations?.[LAST_APPLIED] : undefined;

/** The fields that still are as client-side apply left them. kubectl may take these without a conflict. */
export function fieldsLastApplied(kind: Kind, live: Resource, author: Author): FieldSet {
  const record = recordIn(live, author);
  const last = record && parsed(record);
  if (!last) return undefined;
  const stale = changedFields(ownable(kind, live, undefined).value, ownable(kind, last, undefined));
  return minus(fieldsWritten(kind, last, undefined), stale);
}

function parsed(text: string): Fields | undefined {
  try {
    const value = parseJson(text);
    return isFields(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** The object with its record, if it has one, brought up to date. */
export function withLastApplied(object: Resource, applied: Fields & { metadata: Fields }, author: Author): Resource {
  if (!recordIn(object, author)) return object;
  const { [LAST_APPLIED]: _given, ...given } = isFields(applied.metadata.annotations)
    ? applied.metadata.annotations
    : {};
  const record = `${JSON.stringify({ ...applied, metadata: { ...applied.metadata, annotations: given } })}\n`;
  const { [LAST_APPLIED]: _old, ...others } = object.metadata.annotations ?? {};
  const fits =
    record.length <= LONGEST && record.length + JSON.stringify(others).length <= 2 * LONGEST - LAST_APPLIED.length;
  return {
    ...object,
    metadata: { ...object.metadata, annotations: fits ? { ...others, [LAST_APPLIED]: record } : others },
  };
}
