import { appendFile, mkdtemp, rename, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import fc from "fast-check";
import { afterEach, beforeEach, expect, test } from "vitest";
import { type Clock, systemClock } from "../../runtime/clock.ts";
import { unlessMissing } from "../../runtime/files.ts";
import { serialLog } from "./serial-log.ts";

let folder: string;
let path: string;

beforeEach(async () => {
  folder = await mkdtemp(join(tmpdir(), "serial-log-"));
  path = join(folder, "web.log");
});
afterEach(() => rm(folder, { recursive: true }));

const { signal } = new AbortController();
const tail = (tailLines?: number) =>
  text(serialLog(path, { tailLines, follow: () => false, clock: systemClock, signal }));

async function rotate(next: string) {
  for (const age of [1, 0]) await unlessMissing(rename(`${path}.${age}`, `${path}.${age + 1}`));
  await rename(path, `${path}.0`);
  await writeFile(path, next);
}

/** Follows the log while one step happens in each of its pauses. The VM is gone after the last. */
function followThrough(steps: (() => Promise<unknown>)[], tailLines?: number) {
  const clock: Clock = {
    ...systemClock,
    after(_delay, wake) {
      void steps.shift()?.().then(wake);
      return () => {};
    },
  };
  return text(serialLog(path, { tailLines, follow: () => steps.length > 0, clock, signal }));
}

test("a log that does not exist yet is empty", async () => {
  expect(await tail()).toBe("");
  expect(await tail(5)).toBe("");
});

test("the tail is the last lines, wherever rotation has cut them", async () => {
  const part = fc.string({ unit: fc.constantFrom("a", "b", "\n") });
  await fc.assert(
    fc.asyncProperty(part, part, part, fc.nat(12), async (oldest, older, newest, count) => {
      await Promise.all([writeFile(`${path}.1`, oldest), writeFile(`${path}.0`, older), writeFile(path, newest)]);
      const lines = (oldest + older + newest).match(/[^\n]*\n|[^\n]+/g) ?? [];
      expect(await tail()).toBe(lines.join(""));
      expect(await tail(count)).toBe(lines.slice(Math.max(lines.length - count, 0)).join(""));
    }),
    { seed: 115_200, numRuns: 60 },
  );
});

test("a tail may be longer than one read", async () => {
  const line = `${"x".repeat(99)}\n`;
  await writeFile(path, line.repeat(3000));
  expect(await tail(2000)).toBe(line.repeat(2000));
});

test("following sees the log appear, grow and rotate, and ends with its last bytes", async () => {
  const followed = followThrough([
    () => writeFile(path, "1"),
    () => appendFile(path, "2"),
    () => appendFile(path, "3").then(() => rotate("4")),
    () => rotate("5").then(() => rotate("6")),
    () => appendFile(path, "7"),
  ]);
  expect(await followed).toBe("1234567");
});

test("following from the tail repeats nothing older after a rotation", async () => {
  await writeFile(path, "old\n");
  await rotate("a\nb\n");
  expect(await followThrough([() => rotate("c\n")], 1)).toBe("b\nc\n");
});

test("following begins again when the log is truncated", async () => {
  await writeFile(path, "first run\n");
  expect(await followThrough([() => writeFile(path, "next\n")])).toBe("first run\nnext\n");
});
