import { expect, onTestFinished, test, vi } from "vitest";
import { defaultsOf } from "../../resources/built-in-checks.ts";
import { failing, passing } from "../../resources/health.ts";
import type { Check } from "../../resources/health-check.ts";
import { minutes, seconds } from "../../runtime/clock.ts";
import { ManualClock } from "../../runtime/manual-clock.ts";
import type { Probe } from "./probe.ts";
import { Schedule } from "./schedule.ts";

const check = (name: string, settings: Partial<Check> = {}): Check => ({ name, ...defaultsOf(name), ...settings });
const own = check("own", { command: ["/own"] });

function scene(answer: Probe) {
  const [clock, stop, probe, onChange] = [new ManualClock(), new AbortController(), vi.fn(answer), vi.fn()];
  onTestFinished(() => stop.abort());
  const schedule = new Schedule({ clock, signal: stop.signal, probeFor: () => probe, onChange });
  return { clock, stop, probe, onChange, schedule };
}

test("a check runs at its interval, and a result that stays is reported once", async () => {
  const { clock, stop, probe, onChange, schedule } = scene(async () => passing("well"));
  schedule.follow([own, check("etcd")], []);
  schedule.follow([{ ...own }], []);
  await clock.advance(minutes(5));
  expect(schedule.results).toEqual([{ name: "own", ...passing("well") }]);
  expect(onChange).toHaveBeenCalledTimes(1);
  stop.abort();
  await clock.advance(minutes(5));
  expect(probe).toHaveBeenCalledTimes(6);
});

test("a program's new words wait for a quarter of an hour, and its new result does not", async () => {
  let [result, runs] = [passing, 0];
  const { clock, onChange, schedule } = scene(async () => result(`run ${++runs}`));
  schedule.follow([own], []);
  await clock.advance(minutes(16));
  expect(onChange).toHaveBeenCalledTimes(2);
  result = failing;
  await clock.advance(minutes(1));
  expect(schedule.results).toMatchObject([failing("run 18")]);
});

test("a check that hangs is unknown, is not begun a second time, and holds up no other", async () => {
  const { clock, probe, schedule } = scene(async ({ check }) =>
    check.name === "own" ? new Promise(() => {}) : passing("well"),
  );
  schedule.follow([own, check("load")], []);
  await clock.advance(minutes(5));
  expect(schedule.results).toMatchObject([
    { result: "Passing" },
    { result: "Unknown", message: "it did not finish within 30s" },
  ]);
  expect(probe.mock.calls.filter(([{ check }]) => check.name === "own")).toHaveLength(1);
});

test("a check that throws is unknown", async () => {
  const { clock, schedule } = scene(() => Promise.reject(new Error("no such file")));
  schedule.follow([own], []);
  await clock.advance(0);
  expect(schedule.results).toMatchObject([{ result: "Unknown", message: "no such file" }]);
});

test("an edited check runs at once, and one that is gone loses its result", async () => {
  const { clock, schedule } = scene(async ({ check }) => passing(`${check.command}`));
  schedule.follow([own, check("load")], []);
  await clock.advance(seconds(1));
  schedule.follow([{ ...own, command: ["/other"] }], schedule.results);
  await clock.advance(0);
  expect(schedule.results).toEqual([{ name: "own", ...passing("/other") }]);
});

test("a costly check waits after the agent's start, and its last result stands meanwhile", async () => {
  const { clock, schedule } = scene(async () => passing("well"));
  const reported = [{ name: "package-updates", ...failing("pending") }];
  schedule.follow([check("package-updates")], reported);
  await clock.advance(minutes(14));
  expect(schedule.results).toEqual(reported);
  await clock.advance(minutes(1));
  expect(schedule.results).toMatchObject([{ result: "Passing" }]);
});
