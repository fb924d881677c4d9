import type { Facts } from "../../placement/allocation/facts.ts";
import { CHAPTER, OPENS } from "../../resources/ledger-page.ts";
import { timestamp } from "../../resources/values/duration.ts";
import { Mi } from "../../resources/values/size.ts";
import { type Instant, minutes } from "../../runtime/clock.ts";
import {
  applyChanges,
  chapterOf,
  type Entry,
  encodeEntries,
  entriesOf,
  LEDGER_FORMAT,
  opensAt,
  type Page,
  pageName,
  replay,
} from "../../runtime/ledger.ts";

const DAY = minutes(24 * 60);

/** docs/allocations.md states these. */
export const LEDGER_LIMITS = {
  retention: 90 * DAY,
  bytes: 32 * Mi,
  /** A page is rewritten with each entry until it is this large, and etcd keeps each version for some minutes. */
  pageBytes: 8 * 1024,
  /** A chapter ends at this age, or once it is this large and three times the size of its opening. */
  chapterAge: 7 * DAY,
  chapterBytes: Mi / 4,
  /** Of keys in one page. However badly they compress, it stays below the size of an object. */
  entryCharacters: Mi / 4,
};

/** What a page costs beyond its data. */
const ENVELOPE = 600;

const bytesIn = (pages: Page[]) => pages.reduce((sum, { data }) => sum + data.length + ENVELOPE, 0);

/** The oldest first, each with its pages in order. */
function chaptersIn<P extends Page>(pages: P[]): P[][] {
  const chapters = new Map<number, P[]>();
  for (const page of pages.toSorted((a, b) => (a.metadata.name < b.metadata.name ? -1 : 1))) {
    const chapter = chapters.get(chapterOf(page)) ?? [];
    chapter.push(page);
    chapters.set(chapterOf(page), chapter);
  }
  return [...chapters].sort(([a], [b]) => a - b).map(([, chapter]) => chapter);
}

function changesBetween(before: Facts, after: Facts, among?: Iterable<string>): Entry["changes"] {
  const keys = [...(among ?? new Set([...before.keys(), ...after.keys()]))];
  return keys.filter((key) => before.get(key) !== after.get(key)).map((key) => [key, after.get(key) ?? 0]);
}

function split(changes: Entry["changes"], characters: number): Entry["changes"][] {
  const pieces: Entry["changes"][] = [[]];
  let size = 0;
  // Neighbours that begin alike compress best.
  for (const change of changes.sort(([a], [b]) => (a < b ? -1 : 1))) {
    if (size >= characters) pieces.push([]);
    size = (size >= characters ? 0 : size) + change[0].length;
    pieces.at(-1)?.push(change);
  }
  return pieces;
}

/** The pages to delete. A chapter goes once the next reaches back far enough, or the later ones leave no room. */
export function surplus<P extends Page>(stored: P[], now: Instant, { retention, bytes } = LEDGER_LIMITS): P[] {
  const chapters = chaptersIn(stored);
  const dropped: P[] = [];
  for (const [index, pages] of chapters.entries()) {
    const successor = chapters.slice(index + 1).find((later) => later.some(({ continued }) => !continued))?.[0];
    if (!successor || !pages[0]) break;
    const headless = Number.isNaN(opensAt(pages[0]));
    const needed = !(opensAt(successor) <= now - retention);
    if (!headless && needed && bytesIn(stored) - bytesIn(dropped) <= bytes) break;
    dropped.push(...pages);
  }
  return dropped;
}

const markOf = (count: number, last: Page | undefined) => `${count} ${last?.metadata.name} ${last?.data}`;

/** Works out what to append to the ledger. It goes by the stored pages, so it carries on from any other leader's. */
export class LedgerWriter {
  readonly #limits: typeof LEDGER_LIMITS;
  /** What the last chapter comes to, for as long as it has this mark. It saves reading the chapter again. */
  #known: { mark: string; facts: Facts; at: Instant } | undefined;

  constructor(limits = LEDGER_LIMITS) {
    this.#limits = limits;
  }

  /** The pages to write, in order. The first may replace a stored one. `touched` has all that changed since the last call. */
  append(stored: Page[], facts: Facts, at: Instant, touched?: Iterable<string>): Page[] {
    const pages = chaptersIn(stored).at(-1) ?? [];
    const expected = this.#known;
    const known = this.#catchUp(pages);
    const changes = known && changesBetween(known.facts, facts, known === expected ? touched : undefined);
    if (changes?.length === 0) return [];
    const chapter = pages[0] ? chapterOf(pages[0]) : 0;
    // Within a chapter time never runs backwards, though a new leader's clock may be behind.
    const goesOn = changes && at >= known.at && !this.#isFull(pages, at);
    const written = goesOn
      ? this.#pagesFor(chapter, pages, { at, changes })
      : this.#pagesFor(chapter + 1, [], { at, changes: [...facts] });
    const names = new Set([...(goesOn ? pages : []), ...written].map(({ metadata }) => metadata.name));
    if (known && changes) applyChanges(known.facts, changes);
    this.#known = { mark: markOf(names.size, written.at(-1)), facts: known?.facts ?? new Map(facts), at };
    return written;
  }

  /** Undefined where the chapter is torn or damaged, and cannot be carried on. */
  #catchUp(pages: Page[]) {
    const last = pages.at(-1);
    const mark = markOf(pages.length, last);
    if (this.#known?.mark === mark) return this.#known;
    if (!last || last.continued) return undefined;
    try {
      const facts = replay(pages, Number.POSITIVE_INFINITY);
      this.#known = facts && { mark, facts, at: entriesOf(last).at(-1)?.at ?? 0 };
      return this.#known;
    } catch {
      return undefined;
    }
  }

  #isFull(pages: Page[], now: Instant): boolean {
    const { chapterAge, chapterBytes } = this.#limits;
    const opening = pages.slice(0, pages.findIndex(({ continued }) => !continued) + 1);
    const old = !pages[0] || now - opensAt(pages[0]) > chapterAge;
    return old || bytesIn(pages) > Math.max(chapterBytes, 3 * bytesIn(opening));
  }

  #pagesFor(chapter: number, pages: Page[], { at, changes }: Entry): Page[] {
    const pieces = split(changes, this.#limits.entryCharacters);
    const [last, until] = [pages.at(-1), timestamp(at)];
    if (last && pieces.length === 1 && last.data.length < this.#limits.pageBytes) {
      return [{ ...last, until, data: encodeEntries([...entriesOf(last), { at, changes }]) }];
    }
    return pieces.map((piece, index) => {
      const number = pages.length + index;
      const labels = { [CHAPTER]: `${chapter}`, ...(number === 0 && { [OPENS]: `${at}` }) };
      return {
        metadata: { name: pageName(chapter, number), labels },
        format: LEDGER_FORMAT,
        until,
        continued: index < pieces.length - 1,
        data: encodeEntries([{ at, changes: piece }]),
      };
    });
  }
}
