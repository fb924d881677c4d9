import { readFile } from "node:fs/promises";
import { buffer } from "node:stream/consumers";
import type { Kind } from "../resources/definition/kind.ts";
import type { Resource } from "../resources/definition/metadata.ts";
import { kinds } from "../resources/index.ts";
import { type Fields, isFields } from "../runtime/documents/document.ts";
import { type Parsed, parseYamlFile } from "../runtime/documents/yaml.ts";
import { hasCode, messageOf } from "../runtime/errors.ts";
import { decodeText } from "../runtime/text.ts";

/** One object in a user's file, as it was written. */
export interface Written {
  /** Undefined for a kind that Skerry does not store. */
  kind: Kind<Resource> | undefined;
  fields: Fields;
  /** FILE:LINE of a field such as spec.disks[0].size, or of the object. */
  where(field?: string): string;
}

/** The objects in a file of YAML or JSON, or for "-" on standard input. A List stands for its items. */
export async function readManifests(file: string): Promise<Written[]> {
  const source = file === "-" ? "standard input" : file;
  let documents: Parsed[];
  try {
    documents = [...parseYamlFile(decodeText(await (file === "-" ? buffer(process.stdin) : readFile(file))))];
  } catch (error) {
    if (hasCode(error, "ENOENT")) throw new Error(`${source}: there is no such file`);
    if (hasCode(error, "EISDIR")) throw new Error(`${source}: this is a folder; give -f for each file in it`);
    throw new Error(`${source}: ${messageOf(error)}`);
  }
  const objects = documents.flatMap(({ data, lineOf }) => objectsIn(data, (path) => `${source}:${lineOf(path)}`));
  if (objects.length === 0) throw new Error(`${source}: it holds no objects`);
  return objects;
}

type Path = (string | number)[];

const pathOf = (field: string): Path =>
  [...field.matchAll(/\[(\d+)]|[^.[]+/g)].map(([step, index]) => (index ? Number(index) : step));

function objectsIn(fields: unknown, locate: (path: Path) => string): Written[] {
  if (!isFields(fields) || typeof fields.kind !== "string" || typeof fields.apiVersion !== "string") {
    throw new Error(`${locate([])}: this is no object with an apiVersion and a kind; put --- between objects`);
  }
  const { kind: name, apiVersion, items } = fields;
  if (name.endsWith("List") && "items" in fields) {
    if (items !== null && !Array.isArray(items)) throw new Error(`${locate(["items"])}: items must be a list`);
    return (items ?? []).flatMap((item, index) => objectsIn(item, (path) => locate(["items", index, ...path])));
  }
  const kind = kinds.find((known) => known.kind === name && known.apiVersion === apiVersion);
  return [{ kind, fields, where: (field = "") => locate(pathOf(field)) }];
}
