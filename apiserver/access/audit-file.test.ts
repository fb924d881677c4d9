import { mkdir, mkdtemp, readdir, readFile, rm, rmdir } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import type { Log } from "../../runtime/log.ts";
import { AuditFile } from "./audit-file.ts";

async function setUp() {
  const dir = await mkdtemp(join(tmpdir(), "skerry-audit-"));
  const error = vi.fn();
  const file = new AuditFile(join(dir, "log"), { bytes: 4, files: 3 }, { error } as unknown as Log);
  onTestFinished(() => {
    file.close();
    return rm(dir, { recursive: true });
  });
  return { dir, file, error };
}

test("the audit log keeps the latest lines in a bounded set of files, across restarts", async () => {
  const { dir, file } = await setUp();
  for (const line of "abcdefghi") {
    file.append(line);
    if (line === "e") file.close();
  }
  const names = (await readdir(dir)).sort();
  expect(names).toEqual(["log", "log.1", "log.2"]);
  expect(await Promise.all(names.map((name) => readFile(join(dir, name), "utf8")))).toEqual([
    "i\n",
    "g\nh\n",
    "e\nf\n",
  ]);
});

test("an audit log that cannot be written is reported once, and taken up again when it can", async () => {
  const { dir, file, error } = await setUp();
  await mkdir(join(dir, "log"));
  for (const line of "ab") file.append(line);
  expect(error).toHaveBeenCalledOnce();
  await rmdir(join(dir, "log"));
  file.append("c");
  expect(await readFile(join(dir, "log"), "utf8")).toBe("c\n");
});
