import { type Fields, isFields } from "../documents/document.ts";
import { parseYamlFile } from "../documents/yaml.ts";
import { type Checkout, OverLimit, tooManyObjects, unreadable } from "./checkout.ts";
import { type Place, renderLimits, Unrenderable } from "./rendering.ts";

export type FieldPath = (string | number)[];

/** A document, or an item of a List, as it was written. */
export interface Located {
  data: unknown;
  place(path: FieldPath): Place;
}

export const fieldPath = (field: string): FieldPath =>
  [...field.matchAll(/\[(\d+)]|[^.[]+/g)].map(([step, index]) => (index ? Number(index) : step));

/** `kubectl create -o json` and jq print one object after another. The marker moves no line. */
const separated = (text: string) => (/^\s*{/.test(text) ? text.replace(/(}[ \t]*\n+){/g, "$1--- {") : text);

/** Undefined is a pause, as in `parseYamlFile`. */
function* documentsOf(file: string, text: string): Generator<Located | undefined> {
  try {
    for (const parsed of parseYamlFile(separated(text), renderLimits.documentTokens)) {
      yield parsed && { data: parsed.data, place: (path) => ({ file, line: parsed.lineOf(path) }) };
    }
  } catch (error) {
    const stray = /^\s*(```|\/\/|\/\*)/.exec(text)?.[1];
    if (stray) throw new Unrenderable({ file, line: 1 }, `${stray} is neither YAML nor JSON; remove it`);
    throw unreadable(file, error);
  }
}

const LIST_FIELDS = ["apiVersion", "kind", "metadata", "items"];

/** One with any other field is not taken for a List, so that a misspelt `items` is not an empty one. */
const isList = (data: unknown): data is Fields & { kind: string; items: unknown[] | null } =>
  isFields(data) &&
  typeof data.kind === "string" &&
  data.kind.endsWith("List") &&
  (Array.isArray(data.items) || data.items === null) &&
  Object.keys(data).every((field) => LIST_FIELDS.includes(field));

/** A List stands for its items. */
function itemsOf({ data, place }: Located): Located[] {
  if (!isList(data)) return [{ data, place }];
  // The API leaves the kind out of the items of a list such as a VolumeList.
  const implied = data.kind === "List" ? {} : { apiVersion: data.apiVersion, kind: data.kind.slice(0, -4) };
  return (data.items ?? []).flatMap((item, index) =>
    itemsOf({
      data: isFields(item) ? { ...implied, ...item } : item,
      place: (path) => place(["items", index, ...path]),
    }),
  );
}

/** The documents of a text, with each List's items in its place. */
export const itemsIn = (file: string, text: string): Located[] =>
  [...documentsOf(file, text)].flatMap((document) => (document ? itemsOf(document) : []));

/** The same, within a checkout's limits. Lets other work run meanwhile, as a server that renders has an API to answer. */
export async function readItems(checkout: Checkout, file: string, text: string): Promise<Located[]> {
  const items: Located[] = [];
  for (const document of documentsOf(file, text)) {
    await checkout.pause(file);
    if (!document) continue;
    checkout.hold(file, document.data);
    for (const item of itemsOf(document)) items.push(item);
    if (items.length > renderLimits.objects) throw tooManyObjects(file);
  }
  return items;
}

/** A command that fails leaves an empty file behind, whose objects would then be pruned. */
export function requireContent(file: string, text: string): string {
  if (text.trim() === "") throw new Unrenderable({ file }, "this file is empty; delete it, or put a comment in it");
  return text;
}

/** What a tool made of `file`. A line of that is no line of any file. */
export async function readPrinted(checkout: Checkout, file: string, output: string): Promise<unknown[]> {
  try {
    return (await readItems(checkout, file, output)).map(({ data }) => data);
  } catch (error) {
    if (!(error instanceof Unrenderable) || error instanceof OverLimit) throw error;
    throw new Unrenderable({ file }, `in what this renders to, ${error.message}`);
  }
}
