import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { describeProcess, recordedPid } from "./process-record.ts";

async function pidIn(record: string) {
  const dir = await mkdtemp(join(tmpdir(), "skerry-record-"));
  onTestFinished(() => rm(dir, { recursive: true }));
  await writeFile(join(dir, "record"), record);
  return recordedPid(join(dir, "record"));
}

const [pid, start, boot] = `${await describeProcess("self")}`.split(" ");

test("a record finds the process that it describes", async () => {
  expect(await pidIn(`${pid} ${start} ${boot}`)).toBe(process.pid);
});

test("a later process with the same id is not mistaken for it", async () => {
  expect(await pidIn(`${pid} ${Number(start) - 1} ${boot}`)).toBeUndefined();
});

test("a record from before a reboot finds nothing", async () => {
  expect(await pidIn(`${pid} ${start} another-boot\n`)).toBeUndefined();
});

test("a record that is not written yet finds nothing", async () => {
  expect(await pidIn("")).toBeUndefined();
});
