import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { expect, test } from "vitest";
import { documentLimits } from "./document.ts";
import { parseJson } from "./json.ts";

const nested = (depth: number) => "[".repeat(depth) + "]".repeat(depth);

test("what JSON.stringify writes is read back", () => {
  const property = fc.property(fc.json({ maxDepth: 4 }), (text) =>
    isDeepStrictEqual(parseJson(text), JSON.parse(text)),
  );
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test.each([
  ['{"a": [{}, {"b": 1,\n"b": 2}]}', 'duplicate field "a[1].b" on line 2'],
  ['{"a": 1, "\\u0061": 2}', 'duplicate field "a" on line 1'],
  ['{\n"a": 1,\n}', "not valid JSON on line 3"],
  ['{"a": ":x", "b": [],\n"c": NaN,\n"d": 1\n}', "not valid JSON on line 2"],
  ['{"a": [1,\n],\n"b": 2}', "not valid JSON on line 2"],
  ["// note\n{}", "not valid JSON on line 1"],
  ['{\n"a":', "not valid JSON on line 2"],
])("%j is refused with its line", (text, message) => {
  expect(() => parseJson(text)).toThrow(message);
});

test("an error does not quote the text", () => {
  expect(() => parseJson('{"password": hunter2}')).toThrow(/^(?!.*hunter2)/);
});

test("nesting is taken up to the limit, and no further", () => {
  expect(parseJson(nested(documentLimits.nesting))).toHaveLength(1);
  expect(() => parseJson(nested(documentLimits.nesting + 1))).toThrow("nested more than");
});

test("a string that is all escapes and as long as a body may be is read", () => {
  const text = "\n".repeat(documentLimits.bytes / 2 - 1);
  expect(parseJson(JSON.stringify(text)) === text).toBe(true);
});
