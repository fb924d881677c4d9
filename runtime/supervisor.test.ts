import { expect, test } from "vitest";
import { isHeld } from "./supervisor.ts";

const noon = Date.parse("2030-01-01T12:00:00Z");

test.each([
  ["no file holds nothing", undefined, false],
  ["an empty file holds for ever", "", true],
  ["a note holds for ever, even one that looks like a date", "ticket 12\n", true],
  ["a time that is still to come holds", "2030-01-01T12:00:01Z\n", true],
  ["a time that has passed holds no longer", "2030-01-01T11:59:59.000Z\n", false],
])("%s", (_, content, held) => {
  expect(isHeld(content, noon)).toBe(held);
});
