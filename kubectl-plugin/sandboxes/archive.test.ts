import { mkdir, mkdtemp, readdir, readFile, readlink, rm, stat, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { type Headers, pack } from "tar-stream";
import { afterEach, beforeEach, expect, test } from "vitest";
import { packInto, unpackTo } from "./archive.ts";

let scratch: string;
const at = (...parts: string[]) => join(scratch, ...parts);

beforeEach(async () => {
  scratch = await mkdtemp(join(tmpdir(), "skerry-archive-"));
  await mkdir(at("beside"));
});
afterEach(() => rm(scratch, { recursive: true }));

function unpack(...headers: Headers[]): Promise<string[]> {
  const archive = pack();
  for (const header of headers) archive.entry(header, header.type ? "" : "data");
  archive.finalize();
  return unpackTo(at("to"), archive.pipe(new PassThrough()), "out");
}

test("a folder arrives under its new name, with its modes and its own links", async () => {
  await mkdir(at("from/deep"), { recursive: true });
  await writeFile(at("from/tool"), "#!/bin/sh", { mode: 0o755 });
  await symlink("../tool", at("from/deep/link"));
  const wire = new PassThrough();
  const [, leftOut] = await Promise.all([packInto(wire, at("from"), "out"), unpackTo(at("to"), wire, "out")]);
  expect(leftOut).toEqual([]);
  expect(await readlink(at("to/deep/link"))).toBe("../tool");
  expect(await readFile(at("to/deep/link"), "utf8")).toBe("#!/bin/sh");
  expect((await stat(at("to/tool"))).mode & 0o100).toBe(0o100);
});

test.each(["out/../beside/x", "beside/x", "/x"])("an entry named %s is refused", async (name) => {
  await expect(unpack({ name })).rejects.toThrow("is not in out");
  expect(await readdir(at("beside"))).toEqual([]);
});

test("links that lead out, and devices, are left out", async () => {
  const link = (name: string, linkname: string): Headers => ({ name: `out/${name}`, type: "symlink", linkname });
  const entries = [link("here", "."), link("up", "../beside"), link("root", at("beside")), link("round", "here/..")];
  const others: Headers[] = [
    { name: "out/device", type: "character-device" },
    { name: "out/hard", type: "link", linkname: "out/absent" },
  ];
  expect(await unpack(...entries, ...others)).toHaveLength(5);
  expect(await readdir(at("to"))).toEqual(["here"]);
});

test("nothing is written through a link that was there before", async () => {
  await mkdir(at("to"));
  await symlink(at("beside"), at("to/folder"));
  await symlink(at("beside/file"), at("to/file"));
  await expect(unpack({ name: "out/file" }, { name: "out/folder/x" })).rejects.toThrow("is in the way");
  expect(await readdir(at("beside"))).toEqual([]);
  expect(await readFile(at("to/file"), "utf8")).toBe("data");
});
