import { Mi } from "../resources/values/size.ts";
import { identify } from "./disk-format.ts";
import type { Seekable } from "./extents.ts";

export type Compression = "gzip" | "xz" | "zstd";
export type ImageFormat = "qcow2" | "raw" | "vmdk" | "vhd" | "vhdx" | "vdi";

/** `bytes` is the size of the disk in it. An ISO file is raw. */
export type Inspected = { format: ImageFormat; bytes: number } | { compression: Compression } | { refusal: string };

const SECTOR = 512;

const COMPRESSIONS: [start: RegExp, Compression][] = [
  // biome-ignore lint/suspicious/noControlCharactersInRegex: they are gzip's magic number
  [/^\x1f\x8b\x08/, "gzip"],
  [/^\xfd7zXZ\0/, "xz"],
  [/^\(\xb5\/\xfd/, "zstd"],
  // pzstd begins with a frame that is to be skipped.
  // biome-ignore lint/suspicious/noControlCharactersInRegex: likewise
  [/^[P-_]\*M\x18/, "zstd"],
];

const FLATTEN = "flatten it first with: qemu-img convert -O qcow2";
const dependent = (format: string, other: string, wayOut = FLATTEN) => ({
  refusal: `the ${format} depends on another file, ${other}; ${wayOut}`,
});
// QEMU cannot follow the parent of a VHD, VHDX or VDI, and would read a VHD's share of it as zeros.
const differencing = (format: string) => dependent(format, "its parent", "merge the two where they were made");
const damaged = (format: string) => ({ refusal: `the ${format} is damaged or cut short` });

/** What a user's file is, by its headers alone. One that would make QEMU open a second file is refused. */
export async function inspectImage(file: Seekable): Promise<Inspected> {
  const head = await file.read(0, SECTOR);
  const start = head.toString("latin1");
  const tail = await file.read(Math.max(file.size - SECTOR, 0), SECTOR);
  try {
    if (start.startsWith("conectix")) return dynamicVhd(head, tail);
    if (isFixedVhd(tail, file.size)) return { format: "vhd", bytes: file.size - SECTOR };
    if (start.startsWith("KDMV")) return await sparseVmdk(head, file);
    if (start.startsWith("vhdxfile")) return await vhdx(file);
    if (start.startsWith("\x7f\x10\xda\xbe", 64)) return vdi(head, file.size);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    return damaged("file");
  }
  if (start.startsWith("COWD")) return dependent("VMDK", "its parent");
  if (/^(\xef\xbb\xbf)?\s*(# ?Disk Descriptor ?File|(#[^\n]*\n\s*)*version=[123]\r?\n)/i.test(start)) {
    return dependent("VMDK", "an extent that it only describes", `take its -flat.vmdk, which is raw, or ${FLATTEN}`);
  }
  const compression = COMPRESSIONS.find(([magic]) => magic.test(start))?.[1];
  if (compression) return { compression };
  const found = identify(head, file.size);
  if ("refusal" in found) return found;
  return found.external ? dependent("qcow2", "a backing or data file") : { format: found.format, bytes: found.bytes };
}

/** VMware's Virtual Disk Format 5.0. */
async function sparseVmdk(head: Buffer, file: Seekable): Promise<Inspected> {
  const sectors = (offset: number) => Number(head.readBigUInt64LE(offset)) * SECTOR;
  // With no capacity of its own, QEMU opens the extents that the descriptor names.
  if (sectors(12) === 0) return dependent("VMDK", "an extent");
  const descriptor = (await file.read(sectors(28), Math.min(sectors(36), Mi))).toString("latin1");
  // QEMU looks for a parent here, wherever the header says that the descriptor is.
  const usualPlace = (await file.read(SECTOR, 20 * SECTOR)).toString("latin1");
  if (/parentFileNameHint|^\s?parentCID ?= ?(?!f{8})[0-9a-f]/im.test(`${descriptor}\n${usualPlace}`)) {
    return dependent("VMDK", "its parent");
  }
  const extents = [...descriptor.matchAll(/^ ?(?:RW|RDONLY|NOACCESS) +\d+ +(\w+)/gm)].map(([, type]) => type);
  if (extents.length === 0) return dependent("VMDK", "the descriptor of the split disk that it is a part of");
  return extents.join() === "SPARSE" ? { format: "vmdk", bytes: sectors(12) } : dependent("VMDK", "an extent");
}

// Microsoft's Virtual Hard Disk Image Format Specification. Every VHD ends in a footer, and a dynamic one begins with a copy.
const VHD = { size: 48, type: 60, fixed: 2, differencing: 4 };

const isFixedVhd = (footer: Buffer, fileBytes: number) =>
  footer.length === SECTOR &&
  footer.toString("latin1", 0, 8) === "conectix" &&
  footer.readUInt32BE(VHD.type) === VHD.fixed &&
  Number(footer.readBigUInt64BE(VHD.size)) === fileBytes - SECTOR;

function dynamicVhd(head: Buffer, tail: Buffer): Inspected {
  if (head.readUInt32BE(VHD.type) === VHD.differencing) return differencing("VHD");
  // Early versions of Virtual PC wrote a footer of 511 bytes.
  if (!tail.toString("latin1", 0, 9).includes("conectix")) return damaged("VHD");
  return { format: "vhd", bytes: Number(head.readBigUInt64BE(VHD.size)) };
}

// [MS-VHDX], with each GUID as its bytes stand in the file.
const VHDX = {
  regionTable: 192 * 1024,
  tableSize: 64 * 1024,
  metadata: "06a27c8b90479a4bb8fe575f050f886e",
  parameters: "3767a1ca36fa434db3b633f0aa44e76b",
  size: "2442a52f1bcd7648b2115dbed83bf4b8",
  hasParent: 2,
};

async function vhdx(file: Seekable): Promise<Inspected> {
  function offsetOf(table: Buffer, guid: string): number {
    const entry = table.indexOf(guid, 0, "hex");
    if (entry < 0) throw new RangeError(guid);
    return entry + 16;
  }
  const regions = await file.read(VHDX.regionTable, VHDX.tableSize);
  const metadata = Number(regions.readBigUInt64LE(offsetOf(regions, VHDX.metadata)));
  const table = await file.read(metadata, VHDX.tableSize);
  const item = (guid: string) => file.read(metadata + table.readUInt32LE(offsetOf(table, guid)), 8);
  if ((await item(VHDX.parameters)).readUInt32LE(4) & VHDX.hasParent) return differencing("VHDX");
  return { format: "vhdx", bytes: Number((await item(VHDX.size)).readBigUInt64LE()) };
}

/** VirtualBox's header of version 1.1. */
const VDI = { type: 76, data: 344, size: 368, blockSize: 376, blocksInUse: 388, parent: 424, lastWholeType: 2 };

function vdi(head: Buffer, fileBytes: number): Inspected {
  const field = (offset: number) => head.readUInt32LE(offset);
  if (field(VDI.type) > VDI.lastWholeType || head.subarray(VDI.parent, VDI.parent + 16).some(Boolean)) {
    return differencing("VDI");
  }
  if (fileBytes < field(VDI.data) + field(VDI.blocksInUse) * field(VDI.blockSize)) return damaged("VDI");
  return { format: "vdi", bytes: Number(head.readBigUInt64LE(VDI.size)) };
}

/**
 * The size of the disk in a file of which only the beginning is at hand, such as one that is being unpacked.
 * Undefined where it takes the whole file to tell, as for a raw one.
 */
export async function sizeByHead(head: Buffer): Promise<number | undefined> {
  if (head.length >= SECTOR && head.toString("latin1", 0, 8) === "conectix") {
    return Number(head.readBigUInt64BE(VHD.size));
  }
  const read = async (offset: number, length: number) => head.subarray(offset, offset + length);
  const found = await inspectImage({ size: Number.MAX_SAFE_INTEGER, read });
  return "format" in found && found.format !== "raw" ? found.bytes : undefined;
}
