import { expect, test } from "vitest";
import { pastTime } from "./past-time.ts";

const NOW = Date.parse("2030-03-10T12:00:00Z");

test.each([
  ["now", "2030-03-10T12:00:00Z"],
  ["90m", "2030-03-10T10:30:00Z"],
  ["7d", "2030-03-03T12:00:00Z"],
  ["1d2h", "2030-03-09T10:00:00Z"],
  ["2030-03-01", "2030-03-01T00:00:00Z"],
  ["2030-03-01T08:00+02:00", "2030-03-01T06:00:00Z"],
])("%s is %s", (text, time) => expect(pastTime(text, NOW)).toBe(Date.parse(time)));

test.each(["", "5", "yesterday", "2030-02-30", "2030-13-01", "2030-03-01T08:00"])("%j is refused", (text) => {
  expect(() => pastTime(text, NOW)).toThrow("is no time");
});

test("the future is refused", () => expect(() => pastTime("2031-01-01", NOW)).toThrow("in the future"));
