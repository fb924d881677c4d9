import fc from "fast-check";
import { expect, test } from "vitest";
import type { Facts } from "../../placement/allocation/facts.ts";
import { chapterOf, opensAt, type Page, replay } from "../../runtime/ledger.ts";
import { LEDGER_LIMITS, LedgerWriter, surplus } from "./ledger-writer.ts";

const SMALL = { ...LEDGER_LIMITS, pageBytes: 150, chapterBytes: 3000, chapterAge: 500, entryCharacters: 12 };

/** Pages by name. */
class Shelf extends Map<string, Page> {
  get pages(): Page[] {
    return [...this.values()];
  }

  put(pages: Page[]): void {
    for (const page of pages) this.set(page.metadata.name, page);
  }

  at(time: number): Facts | undefined {
    for (const opening of this.pages.filter((page) => opensAt(page) <= time).reverse()) {
      const found = replay(
        this.pages.filter((page) => chapterOf(page) === chapterOf(opening)),
        time,
      );
      if (found) return found;
    }
    return undefined;
  }
}

const someFacts = fc
  .dictionary(
    fc.constantFrom(..."abcdefgh".split("").map((letter) => letter.repeat(5))),
    fc.integer({ min: 1, max: 3 }),
  )
  .map((numbers): Facts => new Map(Object.entries(numbers)));

test("every past time reads as it was recorded, whenever leaders change or die in mid-write", () => {
  const step = fc.record({
    facts: someFacts,
    after: fc.integer({ min: 1, max: 200 }),
    newLeader: fc.boolean(),
    cutAfter: fc.option(fc.nat(2), { freq: 2, nil: undefined }),
  });
  fc.assert(
    fc.property(fc.array(step, { maxLength: 25, size: "max" }), (steps) => {
      const shelf = new Shelf();
      const expected = new Map<number, Facts | undefined>();
      let [writer, now] = [new LedgerWriter(SMALL), 0];
      let recorded: Facts | undefined;
      let last: Facts = new Map();
      for (const { facts, after, newLeader, cutAfter } of steps) {
        now += after;
        expected.set(now - 1, recorded);
        if (newLeader) writer = new LedgerWriter(SMALL);
        const touched = [...new Set([...last.keys(), ...facts.keys()])].filter(
          (key) => last.get(key) !== facts.get(key),
        );
        last = facts;
        const pages = writer.append(shelf.pages, facts, now, touched);
        shelf.put(pages.slice(0, cutAfter));
        if ((cutAfter ?? pages.length) >= pages.length) recorded = facts;
        expected.set(now, recorded);
      }
      for (const [time, facts] of expected) expect(shelf.at(time)).toEqual(facts);
    }),
    { seed: 7, numRuns: 25 },
  );
});

test("nothing is written while nothing changes, by a new leader either", () => {
  const facts = new Map([["a", 1]]);
  const pages = new LedgerWriter().append([], facts, 1);
  expect(new LedgerWriter().append(pages, new Map(facts), 2)).toEqual([]);
});

test("a clock that is set back loses none of what is recorded afterwards", () => {
  const [shelf, writer] = [new Shelf(), new LedgerWriter()];
  for (const [index, time] of [100, 9000, 200].entries()) {
    shelf.put(writer.append(shelf.pages, new Map([["a", index + 1]]), time));
  }
  expect([150, 250].map((time) => shelf.at(time)?.get("a"))).toEqual([1, 3]);
});

test("a damaged page is reported, and the ledger goes on in a new chapter", () => {
  const shelf = new Shelf();
  shelf.put(new LedgerWriter().append([], new Map([["a", 1]]), 1).map((page) => ({ ...page, data: "AAAA" })));
  shelf.put(new LedgerWriter().append(shelf.pages, new Map([["a", 1]]), 5));
  expect(() => shelf.at(2)).toThrow("is damaged");
  expect(shelf.at(5)?.get("a")).toBe(1);
});

function fill(limits: typeof SMALL): Shelf {
  const [shelf, writer] = [new Shelf(), new LedgerWriter(limits)];
  for (let now = 100; now <= 10_000; now += 100) {
    shelf.put(writer.append(shelf.pages, new Map([["a", now]]), now));
    for (const { metadata } of surplus(shelf.pages, now, limits)) shelf.delete(metadata.name);
  }
  return shelf;
}

test("all of the retention can be read, and little more is kept", () => {
  const shelf = fill({ ...SMALL, retention: 3000 });
  expect(shelf.at(7000)?.get("a")).toBe(7000);
  expect(shelf.at(6000)).toBeUndefined();
});

test("the oldest chapters give way where the size is reached first", () => {
  const shelf = fill({ ...SMALL, bytes: 5000 });
  expect(JSON.stringify(shelf.pages).length).toBeLessThan(5000);
  expect([shelf.at(5000), shelf.at(9500)?.get("a")]).toEqual([undefined, 9500]);
});

test("the only chapter stays, however long nothing has changed", () => {
  const pages = new LedgerWriter().append([], new Map([["a", 1]]), 1);
  expect(surplus(pages, 10 * LEDGER_LIMITS.retention)).toEqual([]);
});
