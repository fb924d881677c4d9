import { expect, test } from "vitest";
import type { Duration } from "./clock.ts";
import { ManualClock } from "./manual-clock.ts";
import { WorkQueue } from "./work-queue.ts";

/** A queue whose passes end when the test says so. */
function queueOf(concurrency: number) {
  const clock = new ManualClock();
  const passes: { key: string; end(again?: Duration): void }[] = [];
  const queue = new WorkQueue(clock, concurrency, (key) => new Promise((end) => passes.push({ key, end })));
  const begun = (after: Duration = 0) => clock.advance(after).then(() => passes.map(({ key }) => key));
  return { queue, passes, begun };
}

test("a key that is added many times gets one pass, and keys take their turns in order", async () => {
  const { queue, passes, begun } = queueOf(2);
  for (const key of "abacba") queue.add(key);
  expect(await begun()).toEqual(["a", "b"]);
  passes[0]?.end();
  expect([await begun(), queue.depth]).toEqual([["a", "b", "c"], 0]);
});

test("a key that is added during its pass gets another afterwards, and holds up no other", async () => {
  const { queue, passes, begun } = queueOf(3);
  queue.add("a");
  await begun();
  for (const key of "aab") queue.add(key);
  expect(await begun()).toEqual(["a", "b"]);
  passes[0]?.end();
  expect(await begun()).toEqual(["a", "b", "a"]);
});

test("a pass can ask for another, and an earlier pass takes that wish back", async () => {
  const { queue, passes, begun } = queueOf(1);
  queue.add("a");
  await begun();
  passes[0]?.end(100);
  expect([await begun(99), await begun(1)]).toEqual([["a"], ["a", "a"]]);
  passes[1]?.end(100);
  queue.add("a");
  await begun();
  passes[2]?.end();
  expect(await begun(1000)).toHaveLength(3);
});

test("failures back off by doubling up to half a minute, and a success starts that afresh", async () => {
  const clock = new ManualClock();
  const times: number[] = [];
  const queue = new WorkQueue(clock, 1, async () => {
    if (times.push(clock.elapsed()) === 14) return 7;
    throw new Error("no");
  });
  queue.add("a");
  await clock.advance(120_000);
  const delays = times.slice(1, 16).map((time, index) => time - (times[index] ?? 0));
  expect(delays).toEqual([25, 50, 100, 200, 400, 800, 1600, 3200, 6400, 12_800, 25_600, 30_000, 30_000, 7, 25]);
});

test("closing waits for the pass in hand, and begins no other", async () => {
  const { queue, passes, begun } = queueOf(1);
  for (const key of "ab") queue.add(key);
  await begun();
  const closing = queue.close();
  expect(await Promise.race([closing, begun()])).toEqual(["a"]);
  passes[0]?.end(10);
  await closing;
  expect(await begun(100)).toEqual(["a"]);
});
