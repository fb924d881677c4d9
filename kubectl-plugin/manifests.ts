import { readFile } from "node:fs/promises";
import { buffer } from "node:stream/consumers";
import type { Kind } from "../resources/definition/kind.ts";
import type { Resource } from "../resources/definition/metadata.ts";
import { kinds } from "../resources/index.ts";
import type { Fields } from "../runtime/documents/document.ts";
import { hasCode, messageOf } from "../runtime/errors.ts";
import { fieldPath, itemsIn, type Located } from "../runtime/render/documents.ts";
import { requireTypeFields } from "../runtime/render/objects.ts";
import { Unrenderable, where } from "../runtime/render/rendering.ts";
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
  let documents: Located[];
  try {
    documents = itemsIn(source, decodeText(await (file === "-" ? buffer(process.stdin) : readFile(file))));
  } catch (error) {
    if (hasCode(error, "ENOENT")) throw new Error(`${source}: there is no such file`);
    if (hasCode(error, "EISDIR")) throw new Error(`${source}: this is a folder; give -f for each file in it`);
    throw new Error(`${source}: ${messageOf(error)}`);
  }
  const objects = documents.map(written);
  if (objects.length === 0) throw new Error(`${source}: it holds no objects`);
  return objects;
}

function written(document: Located): Written {
  try {
    const fields = requireTypeFields(document);
    const kind = kinds.find((known) => known.kind === fields.kind && known.apiVersion === fields.apiVersion);
    return { kind, fields, where: (field = "") => where(document.place(fieldPath(field))) };
  } catch (error) {
    throw error instanceof Unrenderable ? new Error(`${where(error.place)}: ${error.message}`) : error;
  }
}
