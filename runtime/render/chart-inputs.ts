import { posix } from "node:path";
import { parseJson } from "../documents/json.ts";
import { type Checkout, type Entry, unreadable } from "./checkout.ts";
import { readItems } from "./documents.ts";
import { Unrenderable } from "./rendering.ts";
import type { Copies } from "./tool.ts";

/** What Helm itself reads as text. Any other file is data, which a template gets byte for byte. */
const SETTINGS = /(^|\/)(Chart|values|requirements)\.yaml$/;
const SCHEMA = /(^|\/)values\.schema\.json$/;
const TEMPLATE = /(^|\/)(templates\/|\.helmignore$)/;

/** Copies a chart's folder to `to`, with each link replaced by what it leads to. */
export async function copyChart(checkout: Checkout, chart: Entry, to: string): Promise<Copies> {
  const copies: Copies = new Map();
  async function copy(entry: Entry, path: string, around: string[]): Promise<void> {
    await checkout.pause(entry.path);
    if (!entry.isFolder) return void copies.set(posix.join(to, path), await contentOf(checkout, entry, path));
    if (around.includes(entry.path)) {
      throw new Unrenderable({ file: posix.join(chart.path, path) }, "this link leads in a circle; remove it");
    }
    for (const { name } of checkout.list(entry).filter(({ name }) => name !== ".git")) {
      await copy(checkout.find(posix.join(entry.path, name)), posix.join(path, name), [...around, entry.path]);
    }
  }
  await copy(chart, "", []);
  return copies;
}

async function contentOf(checkout: Checkout, entry: Entry, path: string): Promise<string | Uint8Array> {
  if (SETTINGS.test(path) && !TEMPLATE.test(path)) return settingsIn(checkout, entry);
  if (SCHEMA.test(path)) return selfContained(entry.path, checkout.text(entry));
  return TEMPLATE.test(path) ? checkout.text(entry) : checkout.bytes(entry);
}

/** Helm keeps the last of two equal keys without a word. */
export async function settingsIn(checkout: Checkout, entry: Entry): Promise<string> {
  const text = checkout.text(entry);
  await readItems(checkout, entry.path, text);
  return text;
}

const POINTERS = ["$ref", "$dynamicRef", "$recursiveRef", "$schema"];
/** Helm has the drafts built in. */
const AT_HAND = /^#|^https?:\/\/json-schema\.org\/(draft-0[467]\/|draft\/(2019-09|2020-12)\/)?schema#?$/;

/** Helm would read any file or URL that a schema points to. */
function selfContained(file: string, text: string): string {
  function check(value: unknown): void {
    if (typeof value !== "object" || value === null) return;
    for (const [key, inner] of Object.entries(value)) {
      if (POINTERS.includes(key) && typeof inner === "string" && !AT_HAND.test(inner)) {
        const line = text.split("\n").findIndex((one) => one.includes(JSON.stringify(inner))) + 1;
        throw new Unrenderable(
          { file, ...(line && { line }) },
          `this ${key} leaves the file; copy its target into $defs`,
        );
      }
      check(inner);
    }
  }
  let schema: unknown;
  try {
    schema = parseJson(text);
  } catch (error) {
    throw unreadable(file, error);
  }
  check(schema);
  return text;
}
