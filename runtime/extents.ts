import { createReadStream } from "node:fs";
import { constants, type FileHandle, open } from "node:fs/promises";
import { buffer } from "node:stream/consumers";
import { Mi } from "../resources/values/size.ts";

/** A stretch of a file: all of it, or one member of an archive. */
export interface Extent {
  path: string;
  start: number;
  size: number;
}

/** Bytes that can be read in any order. A read past the end comes back short. */
export interface Seekable {
  size: number;
  read(offset: number, length: number): Promise<Buffer>;
}

/** A regular file or a block device. */
export async function wholeFile(path: string): Promise<Extent> {
  // Without O_NONBLOCK, opening a named pipe would wait for a writer.
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const stats = await file.stat();
    if (!stats.isFile() && !stats.isBlockDevice()) throw new Error(`${path} is not a file`);
    return { path, start: 0, size: stats.isFile() ? stats.size : await deviceSize(file) };
  } finally {
    await file.close();
  }
}

/** stat gives a device no size, and Node cannot seek to its end, so this searches for where reading stops. */
async function deviceSize(device: FileHandle): Promise<number> {
  let size = 0;
  for (let step = 2 ** 50; step >= 512; step /= 2) {
    if ((await device.read(Buffer.alloc(1), 0, 1, size + step - 1)).bytesRead > 0) size += step;
  }
  return size;
}

export async function* chunksOf({ path, start, size }: Extent): AsyncGenerator<Buffer> {
  if (size <= 0) return;
  let done = 0;
  for await (const chunk of createReadStream(path, { start, end: start + size - 1, highWaterMark: Mi })) {
    done += chunk.length;
    yield chunk;
  }
  if (done < size) throw new Error(`${path} has shrunk meanwhile`);
}

export const sizeOf = (extents: Extent[]): number => extents.reduce((sum, { size }) => sum + size, 0);

/** The extents as one file. */
export const seekable = (...extents: Extent[]): Seekable => ({
  size: sizeOf(extents),
  async read(offset, length) {
    const found: Buffer[] = [];
    let before = 0;
    for (const { path, start, size } of extents) {
      const [from, to] = [Math.max(offset - before, 0), Math.min(offset + length - before, size)];
      found.push(await buffer(chunksOf({ path, start: start + from, size: to - from })));
      before += size;
    }
    return Buffer.concat(found);
  },
});
