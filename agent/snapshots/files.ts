import { chmod, stat, statfs } from "node:fs/promises";
import { formatSize, Gi, Mi } from "../../resources/values/size.ts";
import { type Clock, minutes } from "../../runtime/clock.ts";
import { publish } from "../../runtime/files.ts";
import type { Run } from "../../runtime/process.ts";
import { Lane } from "../lane.ts";
import { layersOf } from "../storage/local-pool.ts";

/** A disk as `qemu-img` opens it. Its format is always named, so that nothing in the data is taken for a header. */
export interface Medium {
  name: string;
  format: "qcow2" | "raw";
  bytes: number;
}

/** A full pool would pause every guest in it. */
const HEADROOM = Gi;
/** What is received may share a filesystem with a Ceph monitor, which stops when less than 5% of that is free. */
const MONITOR_SHARE = 0.06;

/** Allows for a disk that manages 5Mi in a second. */
export const copyDeadline = (bytes: number) => minutes(10) + (bytes / (5 * Mi)) * 1000;

/** A node makes four whole copies at a time. */
export const bulkLane = (clock: Clock): Lane =>
  new Lane({
    width: 4,
    queue: 1024,
    patience: minutes(60),
    clock,
    full: () => new Error("the node is busy with copies of other disks"),
  });

export async function requireRoom(folder: string, bytes = 0, spareShare = 0): Promise<void> {
  const { bavail, blocks, bsize } = await statfs(folder);
  const spare = Math.max(HEADROOM, spareShare * blocks * bsize);
  if (bytes + spare <= bavail * bsize) return;
  const needs = `${bytes > 0 ? `${formatSize(bytes)} and ` : ""}${formatSize(spare)}`;
  throw new Error(
    `${folder} has ${formatSize(bavail * bsize)} free, and needs ${needs} to spare; free some space there`,
  );
}

/** How much may still be written into a folder. */
export async function roomIn(folder: string): Promise<number> {
  const { bavail, bsize } = await statfs(folder);
  return Math.max(bavail * bsize - HEADROOM, 0);
}

/** Passes on what is being written into a folder, for as long as that has room. */
export async function* whileRoom(chunks: AsyncIterable<Buffer>, folder: string): AsyncGenerator<Buffer> {
  let unchecked = Number.POSITIVE_INFINITY;
  for await (const chunk of chunks) {
    unchecked += chunk.length;
    if (unchecked > 64 * Mi) {
      await requireRoom(folder, 0, MONITOR_SHARE);
      unchecked = 0;
    }
    yield chunk;
  }
}

/** The most that a copy of a Volume's files takes. */
export async function bytesTakenBy(file: string): Promise<number> {
  const layers = await Promise.all((await layersOf(file)).map((layer) => stat(layer)));
  return layers.reduce((sum, { blocks }) => sum + blocks * 512, 0);
}

export const draftOf = (file: string): string => `${file}.draft`;

/** Gives a finished draft its name. */
export async function finish(file: string): Promise<void> {
  await chmod(draftOf(file), 0o600);
  await publish(draftOf(file), file);
}

/** Copies a disk into a file that stands by itself. QEMU's lock refuses a file that a guest writes to. */
export async function convert(from: Medium, file: string, format: Medium["format"], run: Run, signal: AbortSignal) {
  const args = ["convert", "-f", from.format, "-O", format, from.name, draftOf(file)];
  await run("qemu-img", args, { deadline: copyDeadline(from.bytes), signal });
  await finish(file);
}
