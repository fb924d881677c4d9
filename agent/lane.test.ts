import { expect, test } from "vitest";
import { seconds, sleep } from "../runtime/clock.ts";
import { ManualClock } from "../runtime/manual-clock.ts";
import { Lane } from "./lane.ts";

function busyLane() {
  const clock = new ManualClock();
  const lane = new Lane({ width: 2, queue: 2, patience: seconds(10), clock, full: () => new Error("full") });
  const started: string[] = [];
  const run = (name: string, takes: number) =>
    lane
      .run(async () => {
        started.push(name);
        await sleep(clock, seconds(takes));
        if (name === "failing") throw new Error("failed");
        return "done";
      })
      .catch((error: Error) => error.message);
  return { clock, started, run };
}

test("calls beyond the width start in order as places come free, even after a failure", async () => {
  const { clock, started, run } = busyLane();
  const results = Promise.all([run("failing", 1), run("b", 5), run("c", 1), run("d", 1)]);
  expect(started).toEqual(["failing", "b"]);
  await clock.advance(seconds(1));
  expect(started).toEqual(["failing", "b", "c"]);
  await clock.advance(seconds(4));
  expect(await results).toEqual(["failed", "done", "done", "done"]);
});

test("a call that finds the queue full, or waits too long, is turned away and never runs", async () => {
  const { clock, started, run } = busyLane();
  const results = Promise.all(["a", "b", "c", "d"].map((name) => run(name, 60)));
  expect(await run("e", 1)).toBe("full");
  await clock.advance(seconds(60));
  expect(await results).toEqual(["done", "done", "full", "full"]);
  expect(started).toEqual(["a", "b"]);
});
