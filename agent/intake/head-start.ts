import { writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { runBounded } from "../../runtime/bounded-run.ts";
import { packageRoot } from "../../runtime/installation.ts";
import { writeSparse } from "../../runtime/sparse-file.ts";
import { roomIn } from "../snapshots/files.ts";
import { CELL_BOUNDS, INPUT, inCell, OUTPUT } from "./cell.ts";
import { flushingBeside, largestFile, timeFor } from "./intake.ts";

const PROGRAMS = { "/node": process.execPath, "/follow-vmdk.mjs": join(packageRoot, "dist/programs/follow-vmdk.js") };

/** On the whole node. Further uploads take their turn at qemu-img. */
const MOST_AT_ONCE = 4;
let running = 0;

/** Its grains are compressed with deflate, and have markers. */
const isStreamVmdk = (head: Buffer) =>
  head.length >= 512 &&
  head.toString("latin1", 0, 4) === "KDMV" &&
  head.readUInt32LE(8) >>> 16 === 3 &&
  head.readUInt16LE(77) === 1;

interface Arrival {
  chunks: AsyncIterable<Buffer>;
  length: number;
  /** The largest disk that will do. */
  largest: number;
  signal: AbortSignal;
}

/**
 * Writes a file as it comes. The disk of an OVA takes longer to convert than to send, so that is begun meanwhile.
 * Resolves to whether `output` has come of it, which `convertImage` has yet to check.
 */
export async function receiveWithHeadStart(arrival: Arrival, input: string, output: string): Promise<boolean> {
  const { chunks, length, largest } = arrival;
  const broken = new AbortController();
  let converting: Promise<boolean> | undefined;

  async function convert(): Promise<void> {
    await writeFile(output, "", { mode: 0o600 });
    const fileSize = Math.min(Math.max((await roomIn(dirname(output))) - length, 0), largestFile(largest));
    const command = [...Object.keys(PROGRAMS), INPUT, `${length}`, OUTPUT];
    const confined = await inCell(command, { input, output, programs: PROGRAMS });
    const signal = AbortSignal.any([broken.signal, arrival.signal]);
    await flushingBeside(output, () =>
      runBounded(confined, { ...CELL_BOUNDS, deadline: timeFor(largest), fileSize, signal }),
    );
  }
  async function attempt(head: Buffer): Promise<boolean> {
    if (!isStreamVmdk(head) || running >= MOST_AT_ONCE) return false;
    running++;
    try {
      await convert();
      return true;
    } catch {
      return false;
    } finally {
      running--;
    }
  }
  async function* watched() {
    for await (const chunk of chunks) {
      converting ??= attempt(chunk);
      yield chunk;
    }
  }
  try {
    await writeSparse(watched(), input);
  } catch (error) {
    broken.abort();
    await converting;
    throw error;
  }
  return (await converting) ?? false;
}
