// The conversion of a stranger's file, with the real qemu-img, unpackers and bubblewrap, and no cluster.
import { randomBytes } from "node:crypto";
import { open, readFile, stat, truncate, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { INPUT, inCell, OUTPUT } from "../agent/intake/cell.ts";
import { receiveWithHeadStart } from "../agent/intake/head-start.ts";
import { convertImage, openImage } from "../agent/intake/intake.ts";
import { measureImage } from "../kubectl-plugin/measure-image.ts";
import { streamVmdk } from "../kubectl-plugin/moving/stream-vmdk.ts";
import { Mi } from "../resources/values/size.ts";
import { wholeFile } from "../runtime/extents.ts";
import { succeed } from "./support/command.ts";
import { scratchDir } from "./support/scratch.ts";

const largest = { bytes: 4 * Mi, words: "the declared 4Mi" };
const qemuImg = (...args: string[]) => succeed(["qemu-img", ...args]);

/** A disk of 4Mi that has data at both ends, as a raw file and in that format. */
async function diskAs(format: string) {
  const dir = await scratchDir();
  const [raw, file] = [join(dir, "disk.raw"), join(dir, "disk")];
  await writeFile(raw, Buffer.concat([randomBytes(Mi / 4), Buffer.alloc(3.5 * Mi), randomBytes(Mi / 4)]));
  await qemuImg("convert", "-O", ...format.split(" "), raw, file);
  return { raw, file };
}

async function take(file: string): Promise<string> {
  await convertImage(await openImage(file, { largest }), `${file}.qcow2`);
  return `${file}.qcow2`;
}

async function overwrite(file: string, offset: number, bytes: string): Promise<void> {
  const handle = await open(file, "r+");
  await handle.write(bytes, offset, "latin1").finally(() => handle.close());
}

test.each([
  ["raw", "gzip"],
  ["raw", "zstd"],
  ["qcow2 -c", "xz"],
  ["vmdk", ""],
  ["vmdk -o subformat=streamOptimized", "gzip"],
  ["vpc -o force_size", "zstd"],
  ["vpc -o subformat=fixed,force_size", ""],
  ["vhdx", "zstd"],
  ["vdi", "gzip"],
])("%s %s becomes a qcow2 with the same bytes, and its size is known beforehand", async (format, compression) => {
  const { raw, file } = await diskAs(format);
  if (compression) await succeed(["sh", "-ec", `${compression} -1 <"$0" >"$0.packed"; mv "$0.packed" "$0"`, file]);
  expect(await measureImage(file, [await wholeFile(file)])).toBe(4 * Mi);
  const made = await take(file);
  expect(await qemuImg("compare", "-f", "qcow2", "-F", "raw", made, raw)).toBe("Images are identical.");
  expect(await stat(made)).toMatchObject({ uid: process.getuid?.(), mode: 0o100600 });
});

test.each<[string, string, (file: string, raw: string) => Promise<unknown>]>([
  ["qcow2", "backing or data file", (file, raw) => qemuImg("create", "-f", "qcow2", "-F", "raw", "-b", raw, file)],
  [
    "qcow2",
    "backing or data file",
    (file) => qemuImg("create", "-f", "qcow2", "-o", `data_file=${file}.d`, file, "1M"),
  ],
  ["vmdk -o subformat=monolithicFlat", "an extent that it only describes", async () => {}],
  ["vmdk -o subformat=twoGbMaxExtentSparse", "split disk", (file) => succeed(["mv", `${file}-s001`, file])],
  ["vmdk", "another file, an extent", (file) => overwrite(file, 12, "\0".repeat(8))],
  [
    "vmdk",
    "its parent",
    async (file) => {
      await succeed(["mv", file, `${file}.base`]);
      await qemuImg("create", "-f", "vmdk", "-F", "vmdk", "-b", `${file}.base`, file);
    },
  ],
  ["vpc", "its parent", (file) => overwrite(file, 63, "\x04")],
  ["vdi", "its parent", (file) => overwrite(file, 76, "\x04")],
  ["vhdx", "its parent", (file) => overwrite(file, 3 * Mi + 64 * 1024 + 4, "\x02")],
])("a %s that names another file is refused: %s", async (format, words, spoil) => {
  const { raw, file } = await diskAs(format);
  await spoil(file, raw);
  await expect(take(file)).rejects.toMatchObject({
    reason: "UnsupportedFormat",
    message: expect.stringContaining(words),
  });
});

test.each(["qcow2", "vmdk", "vmdk -o subformat=streamOptimized", "vpc -o force_size", "vhdx", "vdi"])(
  "a %s that was cut short is refused",
  async (format) => {
    const { file } = await diskAs(format);
    await truncate(file, Math.floor((await stat(file)).size * 0.6));
    await expect(take(file)).rejects.toThrow("damaged");
  },
);

test("a compressed file is refused when it is cut short, packed twice, or unpacks past the declared size", async () => {
  const file = join(await scratchDir(), "disk.gz");
  const refusal = (content: Buffer) => writeFile(file, content).then(() => take(file).catch(String));
  expect(await refusal(gzipSync(randomBytes(Mi)).subarray(0, 9000))).toContain("cannot be unpacked");
  expect(await refusal(gzipSync(gzipSync("disk")))).toContain("compressed twice");
  const zeros = gzipSync(Buffer.alloc(5 * Mi));
  expect(await refusal(zeros)).toContain("has 5Mi, more than the declared 4Mi");
  expect(await refusal(Buffer.concat(Array(1000).fill(zeros)))).toContain("unpacks to more than the declared 4Mi");
});

/** Resolves to whether it was converted as it came. */
async function arrive(
  content: Buffer,
  output: string,
  chunks = Readable.from([content.subarray(0, 600), content.subarray(600)]),
) {
  const [file, bytes, { signal }] = [`${output}.sent`, 2 ** 31, new AbortController()];
  const isMade = await receiveWithHeadStart({ chunks, length: content.length, largest: bytes, signal }, file, output);
  await convertImage(await openImage(file, { largest: { ...largest, bytes } }), output, signal, isMade);
  return isMade;
}

test("a stream-optimized VMDK is converted as it arrives, and by qemu-img where its grains are out of order", async () => {
  const { raw, file } = await diskAs("vmdk -o subformat=streamOptimized");
  const output = `${file}.qcow2`;
  const same = (other: string) => qemuImg("compare", "-f", "qcow2", output, other);
  const withFooter = await buffer(streamVmdk("disk", Readable.from([await readFile(raw)]), 4 * Mi));
  expect(await arrive(withFooter, output)).toBe(true);
  await same(raw);

  // The second place is in another table of the qcow2, and in a last grain that is not whole.
  for (const [places, isMade] of [
    [["64k", "1G"], true],
    [["1G", "64k"], false],
  ] as const) {
    await qemuImg("create", "-f", "vmdk", "-o", "subformat=streamOptimized", file, `${2 ** 30 + 1024}`);
    await succeed([
      "qemu-io",
      ...places.flatMap((at) => ["-c", `write -P 7 ${at} ${at === "1G" ? "1k" : "64k"}`]),
      file,
    ]);
    expect(await arrive(await readFile(file), output)).toBe(isMade);
    await same(file);
  }

  await expect(arrive(withFooter.subarray(0, -1536), output)).rejects.toThrow("damaged or cut short");
  async function* broken() {
    yield withFooter.subarray(0, 600);
    throw new Error("broke off");
  }
  await expect(arrive(withFooter, output, Readable.from(broken()))).rejects.toThrow("broke off");
});

test("a converter is not root, sees only its two files, and cannot change its input", async () => {
  const dir = await scratchDir();
  const [input, output, other] = [join(dir, "in"), join(dir, "out"), join(dir, "other")];
  for (const file of [input, output, other]) await writeFile(file, "before");
  const script = `id -u; ls /; test -e "$0" && echo other; echo after >${INPUT}; echo after >${OUTPUT}`;
  const [user, ...seen] = (await succeed(await inCell(["sh", "-c", script, other], { input, output }))).split("\n");
  expect(user).not.toBe("0");
  expect(seen.filter((name) => !/^(bin|lib|lib64|usr)$/.test(name))).toEqual(["dev", "input", "output"]);
  expect([await readFile(input, "utf8"), await readFile(output, "utf8")]).toEqual(["before", "after\n"]);
});
