import { expect, test } from "vitest";
import { MESSAGE_LENGTH, MOST_FAULTS, MOST_PAST_FAULTS } from "../../resources/health.ts";
import { timestamp } from "../../resources/values/duration.ts";
import { minutes } from "../../runtime/clock.ts";
import { dueTimes, score } from "./score.ts";

const at = (minute: number) => timestamp(minutes(minute));
const fault = (name: string, points = 10) => ({ name, points, message: "wrong" });
const DAY = 24 * 60;

test.each([
  [[], 100],
  [[fault("a"), fault("b", 25)], 65],
  [[fault("a", 100), fault("b")], 0],
  [[{ ...fault("a", 40), acknowledged: true }, fault("b")], 90],
])("%j scores %i", (deductions, expected) => {
  expect(score(deductions, undefined, 0).score).toBe(expected);
});

test("a lasting fault changes nothing until its last sighting is a quarter of an hour old", () => {
  const first = score([fault("a")], undefined, 0);
  expect(dueTimes(first)).toEqual([minutes(15)]);
  expect(score([fault("a")], first, minutes(14))).toEqual(first);
  expect(score([fault("a")], first, minutes(15)).faults).toMatchObject([{ firstSeen: at(0), lastSeen: at(15) }]);
});

test("a fault that has ended is remembered for a day, and keeps its first sighting if it returns", () => {
  const ended = score([], score([fault("a")], undefined, 0), minutes(5));
  expect(ended).toEqual({ score: 100, faults: [], pastFaults: [{ ...fault("a"), firstSeen: at(0), lastSeen: at(5) }] });
  expect(score([], ended, minutes(DAY))).toEqual(ended);
  expect(score([], ended, minutes(DAY + 5))).toEqual({ score: 100, faults: [] });
  expect(score([fault("a")], ended, minutes(9))).toEqual({
    score: 90,
    faults: [{ ...fault("a"), firstSeen: at(0), lastSeen: at(9) }],
  });
});

test("a fault that cannot be confirmed is not seen again, and so asks for no write", () => {
  const unconfirmed = [{ ...fault("a"), unconfirmed: true }];
  const held = score(unconfirmed, score([fault("a")], undefined, 0), minutes(1));
  expect(dueTimes(held)).toEqual([]);
  expect(score(unconfirmed, held, minutes(DAY))).toEqual(held);
  expect(score([], held, minutes(60)).pastFaults).toMatchObject([{ lastSeen: at(1) }]);
});

test("lists and messages are bounded, and the costliest fault comes first", () => {
  const many = Array.from({ length: 200 }, (_, index) => fault(`f${index}`, 1));
  const health = score([...many, { name: "z", points: 2, message: "🪨".repeat(999) }], undefined, 0);
  expect(health.faults).toHaveLength(MOST_FAULTS);
  expect([...(health.faults[0]?.message ?? "")]).toHaveLength(MESSAGE_LENGTH);
  expect(score([], health, 1).pastFaults).toHaveLength(MOST_PAST_FAULTS);
});
