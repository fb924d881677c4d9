import fc from "fast-check";
import { expect, test } from "vitest";
import { bytesOf, formatSize, Gi, Mi, readSize } from "./size.ts";

const SEEDED = { seed: 1, numRuns: 300 };

test.each([
  ["512Mi", 512 * Mi],
  ["1.5Gi", 1536 * Mi],
  ["1.2Gi", 1229 * Mi],
  ["1G", 954 * Mi],
  ["1Ki", Mi],
  ["0Mi", 0],
  ["4Pi", 4 * 2 ** 50],
])("%s is %d bytes", (size, bytes) => {
  expect(bytesOf(size)).toBe(bytes);
});

test.each([
  ["512m", "a lower-case m means thousandths of a byte: write 512Mi"],
  [2048, "needs a unit: write 2048Mi"],
  ["20GB", "write 20Gi"],
  ["8 Gi", "write 8Gi"],
  ["1gi", "write 1Gi"],
  ["1Gi\n", "write 1Gi"],
  ["1,5Gi", "must be a size with a unit"],
  ["-1Gi", "must be a size with a unit"],
  ["1e9", "must be a size with a unit"],
  ["5Pi", "at most 4Pi"],
  [{ toString: 1 }, "must be a size with a unit"],
])("%j is refused with a hint", (value, hint) => {
  expect(readSize(value)).toEqual({ problem: expect.stringContaining(hint) });
});

const nearlySizes = fc.stringMatching(/^[-+ ]?\d{0,18}([.,]\d{0,11})? ?([kKmMgGTPE]i?B?)?$/);

test("any value gives whole Mi or a problem", () => {
  const property = fc.property(fc.oneof(nearlySizes, fc.jsonValue()), (value) => {
    const result = readSize(value);
    return "problem" in result ? result.problem !== "" : Number.isSafeInteger(result.bytes) && result.bytes % Mi === 0;
  });
  fc.assert(property, SEEDED);
});

test("a size is never rounded down, nor up by a whole Mi", () => {
  const property = fc.property(fc.nat(10_000), fc.nat(9), (whole, tenths) => {
    const excess = bytesOf(`${whole}.${tenths}Gi`) * 10 - (whole * 10 + tenths) * Gi;
    return excess >= 0 && excess < 10 * Mi;
  });
  fc.assert(property, SEEDED);
});

test("a formatted size reads back the same, and is in the largest unit that is exact", () => {
  fc.assert(
    fc.property(fc.nat(2 ** 31 - 1), (count) => bytesOf(formatSize(count * Mi)) === count * Mi),
    SEEDED,
  );
  expect([0, 1, Gi, 1536 * Mi, 1024 * Gi].map(formatSize)).toEqual(["0Mi", "1Mi", "1Gi", "1536Mi", "1Ti"]);
});
