import { constants } from "node:fs";
import { appendFile, mkdtemp, open, readdir, readFile, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { type Clock, minutes, seconds } from "./clock.ts";
import type { Log } from "./log.ts";
import { ManualClock } from "./manual-clock.ts";
import { run } from "./process.ts";
import { Watchdog } from "./watchdog.ts";
import { LARGEST_STAND_IN } from "./watchdog-device.ts";

async function setUp(clock: Clock = new ManualClock()) {
  const dir = await mkdtemp(join(tmpdir(), "skerry-test-"));
  const device = join(dir, "stand-in");
  await writeFile(device, "");
  const complaints: string[] = [];
  const complain = (message: string) => void complaints.push(message);
  const log: Log = { debug() {}, info() {}, warn: complain, error: complain, child: () => log };
  const watchdog = new Watchdog({ clock, log });
  onTestFinished(async () => {
    await watchdog.close();
    await rm(dir, { recursive: true });
  });
  return { dir, device, watchdog, complaints, written: (path = device) => readFile(path, "utf8") };
}

test("it is fed at each call, and disarmed when the settings go", async () => {
  const { device, watchdog, written } = await setUp();
  for (const settings of [undefined, { device }, { device }, undefined, undefined, { device }]) {
    await watchdog.tend(settings, 0);
    expect(watchdog.problem).toBeUndefined();
  }
  expect(await written()).toBe("..V.");
});

test("a change of device disarms the old one", async () => {
  const { dir, device, watchdog, written } = await setUp();
  const other = join(dir, "other");
  await writeFile(other, "..V");
  await watchdog.tend({ device }, 0);
  await watchdog.tend({ device: other }, 0);
  expect([await written(), await written(other)]).toEqual([".V", "..V."]);
});

test("an isolated node's stays armed and unfed, until contact returns", async () => {
  const { device, watchdog, written, complaints } = await setUp();
  const settings = { device, whenIsolatedFor: "30s" };
  for (const isolatedFor of [30, 31, 32]) await watchdog.tend(settings, seconds(isolatedFor));
  expect(await written()).toBe(".");
  expect(complaints).toEqual([expect.stringContaining("isolated for over 30s")]);
  await watchdog.tend(settings, 0);
  expect(await written()).toBe("..");
});

test("isolation counts for nothing unless the settings say so", async () => {
  const { device, watchdog, written } = await setUp();
  await watchdog.tend({ device }, minutes(600));
  expect(await written()).toBe(".");
});

test("calls at the same time open it once, and a close has the last word", async () => {
  const { device, watchdog, written } = await setUp();
  await Promise.all([watchdog.tend({ device }, 0), watchdog.tend({ device }, 0), watchdog.close()]);
  await watchdog.tend({ device }, 0);
  expect(await written()).toBe(".V");
});

test("a call returns at its deadline, while the device has not answered", async () => {
  const clock = new ManualClock();
  let impatient = true;
  const { device, watchdog } = await setUp({
    now: () => 0,
    elapsed: () => 0,
    after(delay, action) {
      if (impatient) action();
      return clock.after(delay, action);
    },
  });
  await watchdog.tend({ device }, 0);
  expect(watchdog.problem).toContain("does not answer");
  impatient = false;
  await watchdog.tend({ device }, 0);
  expect(watchdog.problem).toBeUndefined();
});

test("a missing device is not created, is told of once, and is taken when it appears", async () => {
  const { dir, watchdog, written, complaints } = await setUp();
  const device = join(dir, "late");
  await symlink(join(dir, "target"), device);
  await watchdog.tend({ device }, 0);
  await watchdog.tend({ device }, 0);
  expect(watchdog.problem).toContain(`${device}: it does not exist`);
  expect(complaints).toHaveLength(1);
  expect((await readdir(dir)).sort()).toEqual(["late", "stand-in"]);
  await writeFile(join(dir, "target"), "");
  await watchdog.tend({ device }, 0);
  expect([watchdog.problem, await written(device)]).toEqual([undefined, "."]);
});

test.each(["root:x:0:0\n", `${".".repeat(LARGEST_STAND_IN)}data`])(
  "a file with other content is left alone (%#)",
  async (content) => {
    const { device, watchdog, written } = await setUp();
    await writeFile(device, content);
    await watchdog.tend({ device }, 0);
    expect(watchdog.problem).toContain("a file with other content");
    await watchdog.tend(undefined, 0);
    expect([watchdog.problem, await written()]).toEqual([undefined, content]);
  },
);

test("a file that another program begins to use is written no further", async () => {
  const { device, watchdog, written } = await setUp();
  await watchdog.tend({ device }, 0);
  await appendFile(device, "data");
  await watchdog.tend({ device }, 0);
  await watchdog.close();
  expect(await written()).toBe(".data");
});

test("a folder is refused, and the problem fits in a heartbeat however long the path", async () => {
  const { dir, watchdog } = await setUp();
  await watchdog.tend({ device: dir }, 0);
  expect(watchdog.problem).toContain("neither a device nor a file");
  await watchdog.tend({ device: join(dir, "x".repeat(5000)) }, 0);
  expect(watchdog.problem?.length).toBeLessThanOrEqual(500);
});

test("a file does not grow without bound", async () => {
  const { device, watchdog, written } = await setUp();
  await writeFile(device, ".".repeat(LARGEST_STAND_IN - 1));
  for (let calls = 0; calls < 3; calls++) await watchdog.tend({ device }, 0);
  expect(await written()).toBe("..");
});

test("a FIFO is fed while it has a reader, and never waited for", async () => {
  const { dir, watchdog } = await setUp();
  const device = join(dir, "fifo");
  await run("mkfifo", [device]);
  await watchdog.tend({ device }, 0);
  expect(watchdog.problem).toContain("nothing is behind it");
  const reader = await open(device, constants.O_RDONLY | constants.O_NONBLOCK);
  onTestFinished(() => reader.close());
  await watchdog.tend({ device }, 0);
  await watchdog.close();
  expect(await reader.readFile("utf8")).toBe(".V");
});
