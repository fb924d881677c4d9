import { randomUUID } from "node:crypto";
import { mkdtemp, open, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Mi } from "../../resources/values/size.ts";
import { type Run, run as runPlainly } from "../../runtime/process.ts";
import { systemPath } from "../../runtime/programs.ts";
import { clearDisk, contentsOf, findDisk } from "./disks.ts";

const run: Run = (program, args) => runPlainly(program, args, { env: { PATH: systemPath() } });
const uuid = randomUUID();

async function diskWith(text: string, position: number) {
  const dir = await mkdtemp(join(tmpdir(), "skerry-disk-"));
  onTestFinished(() => rm(dir, { recursive: true }));
  const path = join(dir, "disk");
  const file = await open(path, "w");
  await file.truncate(8 * Mi);
  await file.write(text, position).finally(() => file.close());
  const disk = await findDisk(path);
  if (!disk) throw new Error(`${path} is no disk`);
  return { path, contents: () => contentsOf(path, disk, run) };
}

test.each([
  ["a byte near its start", "x", Mi - 1, { kind: "Foreign", what: "data of an unknown kind" }],
  ["BlueStore's label", `bluestore block device\n${uuid}\n`, 0, { kind: "BlueStore", uuid }],
])("a disk with %s is not empty until it is cleared", async (_name, text, position, expected) => {
  const { path, contents } = await diskWith(text, position);
  expect(await contents()).toEqual(expected);
  await clearDisk(path, run);
  expect(await contents()).toEqual({ kind: "Nothing" });
});

test("a filesystem is named", async () => {
  const { path, contents } = await diskWith("", 0);
  await run("mkfs.ext4", ["-q", path]);
  expect(await contents()).toEqual({ kind: "Foreign", what: "a signature of ext4" });
});

test("a disk that cannot be read is not taken for empty", async () => {
  const { path, contents } = await diskWith("", 0);
  await rm(path);
  await expect(contents()).rejects.toThrow("head failed");
});
