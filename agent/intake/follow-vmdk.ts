// A program of its own, for the cell: follow-vmdk INPUT LENGTH OUTPUT. It converts a stream-optimized VMDK while that is
// still being written, which qemu-img cannot. It fails at anything unusual, and the file is then left to qemu-img.
import { openSync, readSync, writevSync } from "node:fs";
import { inflateSync } from "node:zlib";
import { CLUSTER, Qcow2Writer } from "./qcow2-writer.ts";

const SECTOR = 512;
const MARKER = { end: 0, table: 1, directory: 2, footer: 3 };
const ZEROS = Buffer.alloc(CLUSTER);

const [inputPath = "", declaredLength, outputPath = ""] = process.argv.slice(2);
const [input, length, output] = [openSync(inputPath, "r"), Number(declaredLength), openSync(outputPath, "r+")];

function expect(holds: boolean, what: string): void {
  if (!holds) throw new Error(`expected ${what}`);
}

const window = { bytes: Buffer.alloc(2 ** 20), start: 0, end: 0 };
const never = new Int32Array(new SharedArrayBuffer(4));

/** Waits for them where they have yet to be written. They are good until the next call. */
function bytesAt(offset: number, count: number): Buffer {
  expect(offset + count <= length && count <= window.bytes.length, "more of the file");
  while (offset < window.start || offset + count > window.end) {
    [window.start, window.end] = [offset, offset + readSync(input, window.bytes, 0, window.bytes.length, offset)];
    if (offset + count > window.end) Atomics.wait(never, 0, 0, 10);
  }
  return window.bytes.subarray(offset - window.start, offset - window.start + count);
}

const inBytes = (sector: Buffer, offset: number) => Number(sector.readBigUInt64LE(offset)) * SECTOR;

const header = bytesAt(0, SECTOR);
const capacity = inBytes(header, 12);
expect(inBytes(header, 20) === CLUSTER, "grains of 64Ki");
const qcow2 = new Qcow2Writer(capacity, (parts, position) => {
  const total = parts.reduce((sum, part) => sum + part.length, 0);
  expect(writevSync(output, parts, position) === total, "room for the disk");
});

let [offset, last] = [inBytes(header, 64), -1];
while (offset < length) {
  const marker = bytesAt(offset, 16);
  const [value, size, type] = [inBytes(marker, 0), marker.readUInt32LE(8), marker.readUInt32LE(12)];
  if (size > 0) {
    const grain = inflateSync(bytesAt(offset + 12, size), { maxOutputLength: CLUSTER, chunkSize: CLUSTER + 64 });
    expect(value > last && grain.length >= Math.min(CLUSTER, capacity - value), "whole grains in order");
    const cluster = grain.length < CLUSTER ? Buffer.concat([grain], CLUSTER) : grain;
    if (!cluster.equals(ZEROS)) qcow2.put(value / CLUSTER, cluster);
    [offset, last] = [offset + Math.ceil((12 + size) / SECTOR) * SECTOR, value];
    continue;
  }
  if (type === MARKER.end) break;
  expect(type <= MARKER.footer, "a known marker");
  if (type === MARKER.footer) expect(inBytes(bytesAt(offset + SECTOR, SECTOR), 12) === capacity, "one capacity");
  offset += SECTOR + value;
}
for (; offset < length; offset += CLUSTER) {
  const rest = bytesAt(offset, Math.min(CLUSTER, length - offset));
  expect(rest.equals(ZEROS.subarray(0, rest.length)), "nothing after the end");
}
qcow2.finish();
