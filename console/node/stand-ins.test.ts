import * as crypto from "node:crypto";
import * as util from "node:util";
import fc from "fast-check";
import { expect, test } from "vitest";
import { createHash } from "./crypto.ts";
import { isDeepStrictEqual } from "./util.ts";

test("the browser's SHA-256 is Node's", () => {
  fc.assert(
    fc.property(fc.string({ unit: "grapheme", maxLength: 150, size: "max" }), (text) => {
      expect(createHash("sha256").update(text).digest("hex")).toBe(crypto.hash("sha256", text));
    }),
  );
});

test("the browser compares data as Node does", () => {
  const data = fc.anything({
    key: fc.constantFrom("a", "b"),
    values: [fc.constantFrom(0, "", null, undefined)],
    maxKeys: 2,
  });
  fc.assert(
    fc.property(data, data, (a, b) => {
      expect(isDeepStrictEqual(a, b)).toBe(util.isDeepStrictEqual(a, b));
      expect(isDeepStrictEqual(a, structuredClone(a))).toBe(true);
    }),
  );
});
