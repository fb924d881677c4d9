import { open } from "node:fs/promises";

export type DiskFormat = { format: "qcow2" | "raw"; bytes: number; external: boolean } | { refusal: string };

const UNPACK = "unpack it first";
const CONVERT = "convert it first with: qemu-img convert -O qcow2";

/** Files that would pass for a raw disk, and then not boot. Each is known by how it begins, in Latin-1. */
const OTHERS: [start: RegExp, what: string][] = [
  [/^BZh\d1AY&SY/, `compressed with bzip2; ${UNPACK}`],
  [/^PK[^ -~]{2}/, `a zip archive; ${UNPACK}`],
  [/^.{257}ustar/s, `a tar archive or an OVA; ${UNPACK}, or use: kubectl skerry import`],
  [/^QED\0/, `in the format QED; ${CONVERT}`],
  [/^\s*<(!doctype html|html|\?xml)/i, "a web page or XML, not a disk; check the URL"],
];

/**
 * Tells qcow2 from raw, which are the formats of Skerry's own files; a user's file goes to `inspectImage`. QEMU is not
 * asked, because merely opening a qcow2 makes it follow the file names inside. `external` says that it has such names.
 * The offsets are those of QEMU's docs/interop/qcow2.txt.
 */
export function identify(head: Buffer, fileBytes: number): DiskFormat {
  if (fileBytes === 0) return { refusal: "the file is empty" };
  const text = head.toString("latin1");
  if (!text.startsWith("QFI\xfb")) {
    const other = OTHERS.find(([start]) => start.test(text));
    return other ? { refusal: `the file is ${other[1]}` } : { format: "raw", bytes: fileBytes, external: false };
  }
  const version = head.length < 104 ? 0 : head.readUInt32BE(4);
  if (version !== 2 && version !== 3) return { refusal: `the file is a damaged qcow2, or an old qcow; ${CONVERT}` };
  if (head.readUInt32BE(32) !== 0) return { refusal: `the file is an encrypted qcow2; ${CONVERT}` };
  const backingFile = head.readBigUInt64BE(8) !== 0n;
  const dataFile = version === 3 && (head.readBigUInt64BE(72) & 4n) !== 0n;
  return { format: "qcow2", bytes: Number(head.readBigUInt64BE(24)), external: backingFile || dataFile };
}

export async function identifyFile(path: string): Promise<DiskFormat> {
  const file = await open(path, "r");
  try {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(512), 0, 512, 0);
    return identify(buffer.subarray(0, bytesRead), (await file.stat()).size);
  } finally {
    await file.close();
  }
}

/** The size of the disk in one of Skerry's own files. */
export async function diskBytes(path: string): Promise<number> {
  const found = await identifyFile(path);
  if ("refusal" in found) throw new Error(`${path} is damaged: ${found.refusal}`);
  return found.bytes;
}
