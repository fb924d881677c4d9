import { mkdtemp, readdir, readFile, rm, stat } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Readable } from "node:stream";
import { expect, onTestFinished, test } from "vitest";
import { Mi } from "../resources/values/size.ts";
import { receiveFile } from "./sparse-file.ts";

async function folder() {
  const dir = await mkdtemp(join(tmpdir(), "skerry-files-"));
  onTestFinished(() => rm(dir, { recursive: true }));
  return dir;
}

test("a file arrives whole, with holes for its zeros", async () => {
  const path = join(await folder(), "disk");
  const chunks = [Buffer.from("head"), Buffer.alloc(Mi), Buffer.from("\0middle"), Buffer.alloc(Mi)];
  await receiveFile(Readable.from(chunks), path);
  expect((await readFile(path)).equals(Buffer.concat(chunks))).toBe(true);
  expect((await stat(path)).blocks * 512).toBeLessThan(Mi);
});

test("a file that breaks off never gets its name", async () => {
  const dir = await folder();
  async function* broken() {
    yield Buffer.from("head");
    throw new Error("cut");
  }
  await expect(receiveFile(broken(), join(dir, "disk"))).rejects.toThrow("cut");
  expect(await readdir(dir)).not.toContain("disk");
});
