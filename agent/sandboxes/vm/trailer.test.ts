import fc from "fast-check";
import { expect, test } from "vitest";
import { Trailer } from "./trailer.ts";

const MARK = Buffer.from("\xffabc", "latin1");

test("whatever the pieces, all that comes before the mark is passed on, and nothing else", () => {
  const data = fc.array(fc.constantFrom(255, 97, 98, 0)).map((bytes) => Buffer.from(bytes));
  fc.assert(
    fc.property(data, fc.integer({ min: 1, max: 9 }), (bytes, size) => {
      const stream = Buffer.concat([bytes, MARK, Buffer.from("1042")]);
      const trailer = new Trailer(MARK);
      const results = [];
      for (let at = 0; at < stream.length; at += size) results.push(trailer.feed(stream.subarray(at, at + size)));
      expect(Buffer.concat(results.map(({ before }) => before))).toEqual(bytes);
      expect(`${results.at(-1)?.after}`).toBe("1042");
    }),
  );
});

test("text is never held back", () => {
  expect(`${new Trailer(MARK).feed(Buffer.from("Password: ü")).before}`).toBe("Password: ü");
});
