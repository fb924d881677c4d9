import { expect, test } from "vitest";
import { isDuration, secondsOf, timestamp } from "./duration.ts";

test.each([
  ["0s", 0],
  ["90s", 90],
  ["5m", 300],
  ["1h30m", 5400],
  ["1h1s", 3601],
])("%s is %d seconds", (text, seconds) => {
  expect([isDuration(text), secondsOf(text)]).toEqual([true, seconds]);
});

test.each(["", "30", "s", "1.5h", "-1s", "30s1m", "500ms", "1d", "5m\n", "999999h"])("%j is no duration", (text) => {
  expect(isDuration(text)).toBe(false);
  expect(() => secondsOf(text)).toThrow(RangeError);
});

test("a timestamp is in UTC and whole seconds", () => {
  expect(timestamp(Date.UTC(2026, 0, 2, 3, 4, 5, 999))).toBe("2026-01-02T03:04:05Z");
});
