// POSIX's tar, with the extensions of GNU and pax for long names and for sizes of 8Gi and more. An OVA is read in any
// order and written around its sizes, which a streaming library cannot do.
import { type Extent, seekable } from "../../runtime/extents.ts";

export const BLOCK = 512;
const MOST_ENTRIES = 10_000;
const LONGEST_EXTENSION = 2 ** 16;

export const padded = (size: number): number => Math.ceil(size / BLOCK) * BLOCK;

const textIn = (block: Buffer, start: number, length: number) =>
  block.toString("utf8", start, start + length).split("\0", 1)[0] ?? "";

const sumOf = (header: Buffer) => header.reduce((sum, byte, at) => sum + (at >= 148 && at < 156 ? 0x20 : byte), 0);

export const isTarHeader = (block: Buffer): boolean =>
  block.length >= BLOCK && Number.parseInt(textIn(block, 148, 8), 8) === sumOf(block.subarray(0, BLOCK));

/** A name within a package in its one spelling. Throws where it leads out of the package's folder. */
export function memberName(name: string): string {
  const parts = name.split(/[/\\]/);
  if (parts.includes("..") || /^([/\\]|[a-z]:)/i.test(name)) {
    throw new Error(`the entry ${JSON.stringify(name)} climbs out of the package's folder, so the package is refused`);
  }
  return parts.filter((part) => part && part !== ".").join("/");
}

/** Where each file of an archive is. Only the headers are read. */
export async function listTar(archive: Extent): Promise<Map<string, Extent>> {
  const file = seekable(archive);
  const members = new Map<string, Extent>();
  let extended = new Map<string, string>();
  for (let offset = 0, count = 0; offset < archive.size; count++) {
    const header = await file.read(offset, BLOCK);
    if (!header.some(Boolean)) break;
    if (!isTarHeader(header)) throw new Error(`the archive is damaged or cut short at byte ${offset}`);
    if (count >= MOST_ENTRIES) throw new Error(`the archive has over ${MOST_ENTRIES} entries`);
    const type = textIn(header, 156, 1) || "0";
    const own =
      header[124] === 0x80
        ? Number(header.readBigUInt64BE(128))
        : Number.parseInt(textIn(header, 124, 12).trim() || "0", 8);
    const isExtension = "xgLK".includes(type);
    const size = isExtension ? own : Number(extended.get("size") ?? own);
    const prefix = textIn(header, 257, 6) === "ustar" ? textIn(header, 345, 155) : "";
    const name = extended.get("path") ?? [prefix, textIn(header, 0, 100)].filter(Boolean).join("/");
    const start = offset + BLOCK;
    if (!Number.isSafeInteger(size) || size < 0 || start + size > archive.size) {
      throw new Error(`the archive is cut short in ${JSON.stringify(name)}; copy it again`);
    }
    offset = start + padded(size);
    if (isExtension) {
      const content = await file.read(start, Math.min(size, LONGEST_EXTENSION));
      if (type === "L") extended.set("path", textIn(content, 0, content.length));
      const records = type === "x" ? content.toString().matchAll(/^\d+ ([^=\n]+)=(.*)$/gm) : [];
      for (const [, key = "", value = ""] of records) extended.set(key, value);
      continue;
    }
    const member = memberName(name);
    const what = `the entry ${JSON.stringify(name)}`;
    if (type === "S" || [...extended.keys()].some((key) => key.startsWith("GNU.sparse"))) {
      throw new Error(`${what} is stored sparsely; unpack the archive, and import its .ovf`);
    }
    extended = new Map();
    if (type === "5") continue;
    if (type !== "0" && type !== "7")
      throw new Error(`${what} is a link or device, which could lead out of the package's folder`);
    if (members.has(member)) throw new Error(`${what} is in the archive twice`);
    members.set(member, { path: archive.path, start, size });
  }
  return members;
}

/** The name must fit into 100 bytes. */
export function tarHeader(name: string, size: number, time: number): Buffer {
  const header = Buffer.alloc(BLOCK);
  const octal = (value: number, start: number, digits: number) =>
    header.write(value.toString(8).padStart(digits, "0"), start);
  header.write(name, 0, 100);
  octal(0o644, 100, 7);
  octal(0, 108, 7);
  octal(0, 116, 7);
  if (size < 8 ** 11) octal(size, 124, 11);
  else header.fill(0x80, 124, 125).writeBigUInt64BE(BigInt(size), 128);
  octal(Math.floor(time / 1000), 136, 11);
  header.write("0", 156);
  header.write("ustar\x0000", 257);
  octal(sumOf(header), 148, 6);
  header.write(" ", 155);
  return header;
}
