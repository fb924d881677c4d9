// Writes the stream-optimized VMDK of VMware's Virtual Disk Format 5.0, the one kind of disk that every reader of OVAs takes.
import { promisify } from "node:util";
import { deflate } from "node:zlib";

const SECTOR = 512;
const GRAIN = 128 * SECTOR;
const GRAINS_IN_TABLE = 512;
/** The header and the descriptor take the place of one grain. */
const OVERHEAD = GRAIN / SECTOR;
const MARKER = { end: 0, table: 1, directory: 2, footer: 3 };
const AT_ONCE = 8;

/** Tables count sectors in 32 bits, and data that does not compress grows a little. */
export const LARGEST_VMDK = 2000 * 2 ** 30;

const ZEROS = Buffer.alloc(GRAIN);
const compress = promisify(deflate);
const sectorsFor = (bytes: number) => Math.ceil(bytes / SECTOR);

function header(sectors: number, directory: bigint): Buffer {
  const bytes = Buffer.alloc(SECTOR);
  bytes.write("KDMV");
  bytes.writeUInt32LE(3, 4);
  // The line ends below are valid, grains are compressed, and each part has a marker.
  bytes.writeUInt32LE(0x30001, 8);
  bytes.writeBigUInt64LE(BigInt(sectors), 12);
  bytes.writeBigUInt64LE(BigInt(GRAIN / SECTOR), 20);
  bytes.writeBigUInt64LE(1n, 28);
  bytes.writeBigUInt64LE(20n, 36);
  bytes.writeUInt32LE(GRAINS_IN_TABLE, 44);
  bytes.writeBigUInt64LE(directory, 56);
  bytes.writeBigUInt64LE(BigInt(OVERHEAD), 64);
  bytes.write("\n \r\n", 73);
  bytes.writeUInt16LE(1, 77);
  return bytes;
}

const descriptor = (name: string, sectors: number) => `# Disk DescriptorFile
version=1
CID=fffffffe
parentCID=ffffffff
createType="streamOptimized"

RDONLY ${sectors} SPARSE "${name}"

ddb.virtualHWVersion = "4"
ddb.adapterType = "lsilogic"
ddb.geometry.cylinders = "${Math.min(Math.ceil(sectors / (255 * 63)), 65535)}"
ddb.geometry.heads = "255"
ddb.geometry.sectors = "63"
`;

/** Whole sectors: a marker, and what it announces. */
function marked(type: number, content: Buffer): Buffer {
  const part = Buffer.alloc((1 + sectorsFor(content.length)) * SECTOR);
  part.writeBigUInt64LE(BigInt(sectorsFor(content.length)));
  part.writeUInt32LE(type, 12);
  content.copy(part, SECTOR);
  return part;
}

async function packGrain(index: number, grain: Buffer): Promise<{ index: number; part: Buffer }> {
  const data = await compress(grain, { level: 1, chunkSize: 2 * GRAIN });
  const part = Buffer.alloc(sectorsFor(12 + data.length) * SECTOR);
  part.writeBigUInt64LE(BigInt((index * GRAIN) / SECTOR));
  part.writeUInt32LE(data.length, 8);
  data.copy(part, 12);
  return { index, part };
}

/** The grains that hold data, in order. Several are compressed at a time. */
async function* packedGrains(raw: AsyncIterable<Buffer>, bytes: number) {
  const pending: ReturnType<typeof packGrain>[] = [];
  let [grain, done] = [Buffer.alloc(GRAIN), 0];
  for await (const chunk of raw) {
    for (let used = 0; used < chunk.length; ) {
      const count = chunk.copy(grain, done % GRAIN, used);
      [used, done] = [used + count, done + count];
      if ((done % GRAIN > 0 && done < bytes) || grain.equals(ZEROS)) continue;
      pending.push(packGrain(Math.floor((done - 1) / GRAIN), grain));
      grain = Buffer.alloc(GRAIN);
      for (const packed of pending.splice(0, pending.length - AT_ONCE)) yield await packed;
    }
  }
  if (done !== bytes) throw new Error(`${done} bytes came, of ${bytes}`);
  for (const packed of pending) yield await packed;
}

/** A raw disk of `bytes`, in whole sectors, as the file `name`. */
export async function* streamVmdk(name: string, raw: AsyncIterable<Buffer>, bytes: number): AsyncGenerator<Buffer> {
  const sectors = sectorsFor(bytes);
  const front = Buffer.alloc(OVERHEAD * SECTOR);
  // This value says that the footer has the directory's place.
  header(sectors, 2n ** 64n - 1n).copy(front);
  front.write(descriptor(name, sectors), SECTOR);
  yield front;

  let sector = OVERHEAD;
  const counted = (part: Buffer) => {
    sector += part.length / SECTOR;
    return part;
  };
  const directory = Buffer.alloc(4 * Math.ceil(bytes / GRAIN / GRAINS_IN_TABLE));
  let table: { number: number; entries: Buffer } | undefined;
  function* closeTable() {
    if (!table) return;
    directory.writeUInt32LE(sector + 1, 4 * table.number);
    yield counted(marked(MARKER.table, table.entries));
  }
  for await (const { index, part } of packedGrains(raw, bytes)) {
    const number = Math.floor(index / GRAINS_IN_TABLE);
    if (table?.number !== number) {
      yield* closeTable();
      table = { number, entries: Buffer.alloc(4 * GRAINS_IN_TABLE) };
    }
    table.entries.writeUInt32LE(sector, 4 * (index % GRAINS_IN_TABLE));
    yield counted(part);
  }
  yield* closeTable();
  yield marked(MARKER.directory, directory);
  yield marked(MARKER.footer, header(sectors, BigInt(sector + 1)));
  yield marked(MARKER.end, Buffer.alloc(0));
}
