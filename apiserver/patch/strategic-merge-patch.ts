import { fieldSchema, type JsonSchema } from "../../resources/definition/published-schema.ts";
import { type Fields, isFields } from "../../runtime/documents/document.ts";
import { badRequest } from "../refusals.ts";

const ORDER = "$setElementOrder/";
const REMOVE = "$deleteFromPrimitiveList/";

const isDirective = (name: string) =>
  name === "$patch" || name === "$retainKeys" || name.startsWith(ORDER) || name.startsWith(REMOVE);

const malformed = (path: string, problem: string) => badRequest(`the patch at ${path || "its top"}: ${problem}`);

/** Kubernetes' strategic merge: a merge patch, but a list that the schema marks is merged item by item. */
export function strategicMergePatch(current: unknown, patch: unknown, schema: JsonSchema = {}, path = ""): unknown {
  if (isFields(patch)) return mergeFields(isFields(current) ? current : {}, patch, schema, path);
  if (!Array.isArray(patch) || schema["x-kubernetes-patch-strategy"] !== "merge") return patch;
  return mergeItems(Array.isArray(current) ? current : [], patch, schema, path);
}

function mergeFields(current: Fields, patch: Fields, schema: JsonSchema, path: string): Fields | undefined {
  const { $patch: how = "merge", $retainKeys: retained } = patch;
  if (how === "delete") return undefined;
  if (how !== "merge" && how !== "replace") throw malformed(path, "$patch must be merge, replace or delete");
  const fields = new Map(how === "merge" ? Object.entries(current) : []);
  const below = (name: string) => (path ? `${path}.${name}` : name);

  if (retained !== undefined) {
    const kept = new Set(listIn(retained, below("$retainKeys")));
    for (const name of fields.keys()) if (!kept.has(name)) fields.delete(name);
  }
  const editLists = (directive: string, edit: (items: unknown[], given: unknown[], list: JsonSchema) => unknown[]) => {
    for (const [key, value] of Object.entries(patch).filter(([key]) => key.startsWith(directive))) {
      const name = key.slice(directive.length);
      const [items, given] = [fields.get(name), listIn(value, below(key))];
      if (Array.isArray(items)) fields.set(name, edit(items, given, fieldSchema(schema, name)));
    }
  };

  editLists(REMOVE, without);
  for (const [name, value] of Object.entries(patch).filter(([name]) => !isDirective(name))) {
    const merged = strategicMergePatch(fields.get(name), value, fieldSchema(schema, name), below(name));
    if (merged === undefined || merged === null) fields.delete(name);
    else fields.set(name, merged);
  }
  editLists(ORDER, inOrder);
  return Object.fromEntries(fields);
}

/** New items go last, where Kubernetes puts them first: a disk that is added must not displace the one that boots. */
function mergeItems(current: unknown[], patch: unknown[], schema: JsonSchema, path: string): unknown[] {
  const key = schema["x-kubernetes-patch-merge-key"];
  const replacesList = (item: unknown) => isFields(item) && item.$patch === "replace" && Object.keys(item).length === 1;
  const kept = patch.some(replacesList) ? [] : current;
  const given = patch.filter((item) => !replacesList(item));
  if (!key) return [...new Set([...kept, ...given])];

  const items = new Map(kept.map((item) => [identityOf(item, schema), item]));
  const merged = new Set<unknown>();
  for (const [index, item] of given.entries()) {
    const [identity, place] = [identityOf(item, schema), `${path}[${index}]`];
    if (identity === undefined) throw malformed(place, `the item needs its ${key}, by which the list is merged`);
    if (merged.has(identity)) throw malformed(place, `an earlier item has the same ${key}; give each its own`);
    const result = strategicMergePatch(items.get(identity), item, schema.items, place);
    if (result === undefined) {
      items.delete(identity);
    } else {
      items.set(identity, result);
      merged.add(identity);
    }
  }
  return [...items.values()];
}

function without(items: unknown[], unwanted: unknown[]): unknown[] {
  const removed = new Set(unwanted);
  return items.filter((item) => !removed.has(item));
}

/** The items that `order` names take one another's places. The others, which someone else added, keep theirs. */
function inOrder(items: unknown[], order: unknown[], schema: JsonSchema): unknown[] {
  const ranks = new Map(order.map((item, rank) => [identityOf(item, schema), rank]));
  const rankOf = (item: unknown) => ranks.get(identityOf(item, schema)) ?? -1;
  const named = items.filter((item) => rankOf(item) >= 0).sort((a, b) => rankOf(b) - rankOf(a));
  return items.map((item) => (rankOf(item) >= 0 ? named.pop() : item));
}

function identityOf(item: unknown, schema: JsonSchema): unknown {
  const key = schema["x-kubernetes-patch-merge-key"];
  if (!key) return item;
  return isFields(item) ? (item[key] ?? undefined) : undefined;
}

function listIn(value: unknown, path: string): unknown[] {
  if (!Array.isArray(value)) throw malformed(path, "it must be a list");
  return value;
}
