// The layout is that of QEMU's docs/interop/qcow2.txt.

export const CLUSTER = 2 ** 16;
const ENTRIES = CLUSTER / 8;
const REFCOUNTS = CLUSTER / 2;
/** Says of a table's entry that nothing else refers to its cluster. */
const SOLE = 1n << 63n;
const BATCH = 16;

const clustersFor = (entries: number) => Buffer.alloc(Math.max(Math.ceil(entries / ENTRIES), 1) * CLUSTER);

/** Writes a qcow2 from clusters that come in rising order. It only appends, and holds one table of the second level. */
export class Qcow2Writer {
  readonly #write: (parts: Buffer[], position: number) => void;
  readonly #bytes: number;
  readonly #tables: number;
  readonly #directory: Buffer;
  #table: { number: number; entries: Buffer } | undefined;
  #last = -1;
  #batch: Buffer[] = [];
  /** The header comes first, and is written last. */
  #written = CLUSTER;
  #end = CLUSTER;

  constructor(bytes: number, write: (parts: Buffer[], position: number) => void) {
    this.#write = write;
    this.#bytes = bytes;
    this.#tables = Math.ceil(bytes / CLUSTER / ENTRIES);
    this.#directory = clustersFor(this.#tables);
  }

  put(index: number, cluster: Buffer): void {
    const fits = Number.isInteger(index) && index > this.#last && index * CLUSTER < this.#bytes;
    if (!fits || cluster.length !== CLUSTER) throw new RangeError(`cluster ${index} is out of place`);
    this.#last = index;
    const number = Math.floor(index / ENTRIES);
    if (this.#table?.number !== number) {
      this.#closeTable();
      this.#table = { number, entries: Buffer.alloc(CLUSTER) };
    }
    this.#table.entries.writeBigUInt64BE(SOLE | this.#append(cluster), 8 * (index % ENTRIES));
  }

  finish(): void {
    this.#closeTable();
    const header = Buffer.alloc(CLUSTER);
    header.write("QFI\xfb", "latin1");
    header.writeUInt32BE(3, 4);
    header.writeUInt32BE(Math.log2(CLUSTER), 20);
    header.writeBigUInt64BE(BigInt(this.#bytes), 24);
    header.writeUInt32BE(this.#tables, 36);
    header.writeBigUInt64BE(this.#append(this.#directory), 40);

    // Every cluster is in use once, also those that hold these counts.
    const totalWith = (blocks: number) => this.#end / CLUSTER + blocks + Math.ceil(blocks / ENTRIES);
    let blocks = 1;
    while (blocks * REFCOUNTS < totalWith(blocks)) blocks++;
    const [total, table] = [totalWith(blocks), clustersFor(blocks)];
    for (let block = 0; block < blocks; block++) {
      const used = Math.min(total - block * REFCOUNTS, REFCOUNTS);
      table.writeBigUInt64BE(this.#append(Buffer.alloc(CLUSTER).fill("0001", 0, 2 * used, "hex")), 8 * block);
    }
    header.writeBigUInt64BE(this.#append(table), 48);
    header.writeUInt32BE(table.length / CLUSTER, 56);
    // Counts have 2^4 bits, and the header has no optional field.
    header.writeUInt32BE(4, 96);
    header.writeUInt32BE(104, 100);
    this.#flush();
    this.#write([header], 0);
  }

  #closeTable(): void {
    if (this.#table) this.#directory.writeBigUInt64BE(SOLE | this.#append(this.#table.entries), 8 * this.#table.number);
  }

  #append(clusters: Buffer): bigint {
    if (this.#batch.length >= BATCH) this.#flush();
    this.#batch.push(clusters);
    this.#end += clusters.length;
    return BigInt(this.#end - clusters.length);
  }

  #flush(): void {
    this.#write(this.#batch, this.#written);
    [this.#batch, this.#written] = [[], this.#end];
  }
}
