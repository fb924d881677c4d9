import { isDeepStrictEqual } from "node:util";
import { Secret } from "./core/secret.ts";
import type { Kind } from "./definition/kind.ts";
import type { Resource } from "./definition/metadata.ts";

/** `from` is left out for a field that is added, and `to` for one that is removed. */
export interface FieldChange {
  field: string;
  from?: unknown;
  to?: unknown;
}

/** Where client-side apply keeps a copy of the whole manifest. */
export const LAST_APPLIED = "kubectl.kubernetes.io/last-applied-configuration";

const HIDDEN = "(hidden)";

/** What an object's authors decide of it. */
function declared(object: Resource): object {
  const { labels = {}, annotations: all = {}, ownerReferences, finalizers } = object.metadata;
  const { [LAST_APPLIED]: _, ...annotations } = all;
  return { ...object, status: undefined, metadata: { labels, annotations, ownerReferences, finalizers } };
}

/** The declared fields in which two stored forms of an object differ. It never gives away a Secret's values. */
export function changedFields(kind: Kind, before: Resource, after: Resource): FieldChange[] {
  if (kind !== Secret) return compare(declared(before), declared(after), "");
  const [old, next] = [before, after].map((secret) => ({ data: {}, ...declared(secret) }));
  // Tools other than kubectl also copy a manifest into an annotation.
  return compare(old, next, "").map((change) =>
    /^(data|metadata\.annotations)\b/.test(change.field)
      ? { field: change.field, ...("from" in change && { from: HIDDEN }), ...("to" in change && { to: HIDDEN }) }
      : change,
  );
}

const isMap = (value: unknown): value is object => typeof value === "object" && value !== null && !Array.isArray(value);

/** The items of a list by their names, if each has its own. */
function byName(list: unknown): Map<string, unknown> | undefined {
  if (!Array.isArray(list) || !list.every((item) => typeof item?.name === "string")) return undefined;
  const items = new Map<string, unknown>(list.map((item) => [item.name, item]));
  return items.size === list.length ? items : undefined;
}

function compare(from: unknown, to: unknown, field: string): FieldChange[] {
  if (isDeepStrictEqual(from, to)) return [];
  const each = (old: Map<string, unknown>, next: Map<string, unknown>, path: (key: string) => string) =>
    [...new Set([...old.keys(), ...next.keys()])].flatMap((key) => compare(old.get(key), next.get(key), path(key)));
  if (isMap(from) && isMap(to)) {
    return each(new Map(Object.entries(from)), new Map(Object.entries(to)), (key) => (field ? `${field}.${key}` : key));
  }
  const [old, next] = [byName(from), byName(to)];
  if (!old || !next) return [{ field, ...(from !== undefined && { from }), ...(to !== undefined && { to }) }];
  const [was, is] = [[...old.keys()], [...next.keys()]];
  const inOrder = isDeepStrictEqual(
    was.filter((name) => next.has(name)),
    is.filter((name) => old.has(name)),
  );
  return [...(inOrder ? [] : [{ field, from: was, to: is }]), ...each(old, next, (name) => `${field}[${name}]`)];
}
