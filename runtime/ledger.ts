import { json } from "node:stream/consumers";
import { gunzipSync, gzipSync } from "node:zlib";
import { CHAPTER, LedgerPage, OPENS } from "../resources/ledger-page.ts";
import { timestamp } from "../resources/values/duration.ts";
import type { Client } from "./client.ts";
import type { Instant } from "./clock.ts";

export const LEDGER_FORMAT = 1;

interface Labelled {
  metadata: { name: string; labels?: Record<string, string> };
}

/** A LedgerPage, whether or not it is stored yet. */
export type Page = Labelled & Pick<LedgerPage, "format" | "until" | "continued" | "data">;

/** The numbers that changed at one time. 0 removes a key. */
export interface Entry {
  at: Instant;
  changes: [key: string, value: number][];
}

export const encodeEntries = (entries: Entry[]): string => gzipSync(JSON.stringify(entries)).toString("base64");

export function entriesOf({ metadata, format, data }: Page): Entry[] {
  if (format !== LEDGER_FORMAT) throw new Error(`a newer Skerry wrote LedgerPage ${metadata.name}; use that one`);
  try {
    return JSON.parse(gunzipSync(Buffer.from(data, "base64")).toString());
  } catch (cause) {
    throw new Error(`LedgerPage ${metadata.name} is damaged; ask about another time`, { cause });
  }
}

/** Names sort in the order in which pages are written. */
export const pageName = (chapter: number, page: number): string =>
  `${`${chapter}`.padStart(8, "0")}-${`${page}`.padStart(5, "0")}`;

export const chapterOf = ({ metadata }: Labelled): number => Number(metadata.labels?.[CHAPTER]) || 0;
export const opensAt = ({ metadata }: Labelled): Instant => Number(metadata.labels?.[OPENS]);

export function applyChanges(numbers: Map<string, number>, changes: Entry["changes"]): void {
  for (const [key, value] of changes) {
    if (value === 0) numbers.delete(key);
    else numbers.set(key, value);
  }
}

/** The numbers as they stood at a time, from one chapter's pages in order. Undefined if it had not opened by then. */
export function replay(pages: Page[], time: Instant): Map<string, number> | undefined {
  let numbers: Map<string, number> | undefined;
  // A leader may have died half way through an entry of several pages.
  const whole = pages.slice(0, pages.findLastIndex(({ continued }) => !continued) + 1);
  for (const [index, page] of whole.entries()) {
    const expected = pageName(chapterOf(page), index);
    if (page.metadata.name !== expected) throw new Error(`LedgerPage ${expected} is missing; ask about another time`);
    for (const { at, changes } of entriesOf(page)) {
      if (at > time) return numbers;
      numbers ??= new Map();
      applyChanges(numbers, changes);
    }
  }
  return numbers;
}

/** The ledger as it stood at a time. Only that time's chapter is fetched. */
export async function readLedger(client: Client, time: Instant): Promise<Map<string, number>> {
  const answer = await client.send({
    method: "GET",
    path: `/apis/${LedgerPage.apiVersion}/${LedgerPage.plural}`,
    query: { labelSelector: OPENS },
    headers: { accept: "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1" },
  });
  const { items: openings } = (await json(answer)) as { items: Labelled[] };
  for (const opening of openings.filter((one) => opensAt(one) <= time).reverse()) {
    const { items } = await client.list(LedgerPage, { labelSelector: `${CHAPTER}=${chapterOf(opening)}` });
    const numbers = replay(items, time);
    if (numbers) return numbers;
  }
  if (openings.length === 0) throw new Error("the ledger is empty so far; try again in a moment");
  const begins = Math.ceil(Math.min(...openings.map(opensAt)) / 1000) * 1000;
  throw new Error(`the ledger goes back to ${timestamp(begins)}; ask about a time since then`);
}
