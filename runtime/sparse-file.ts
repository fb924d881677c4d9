import { open } from "node:fs/promises";
import { Mi } from "../resources/values/size.ts";
import { publish } from "./files.ts";

const ZEROS = Buffer.alloc(Mi);

/** Runs of zeros become holes, as discards left them. The network's small chunks are written together, while more come. */
export async function writeSparse(body: AsyncIterable<Uint8Array>, path: string): Promise<void> {
  const file = await open(path, "w", 0o600);
  let batch: Uint8Array[] = [];
  let [start, end] = [0, 0];
  let writing = Promise.resolve();
  async function write(chunks: Uint8Array[], position: number, length: number) {
    const { bytesWritten } = await file.writev(chunks, position);
    if (bytesWritten === length) return;
    await write([Buffer.concat(chunks).subarray(bytesWritten)], position + bytesWritten, length - bytesWritten);
  }
  async function submit() {
    await writing;
    if (end > start) writing = write(batch, start, end - start);
    // Its failure is thrown where it is next awaited.
    writing.catch(() => {});
    [batch, start] = [[], end];
  }
  try {
    for await (const chunk of body) {
      const isHole = ZEROS.subarray(0, chunk.length).equals(chunk);
      if (isHole || end - start >= Mi) await submit();
      end += chunk.length;
      if (isHole) start = end;
      else batch.push(chunk);
    }
    await submit();
    await writing;
    await file.truncate(end);
  } finally {
    await file.close();
  }
}

/** Writes a sparse file that is whole and on disk once it has its name. */
export async function receiveFile(body: AsyncIterable<Buffer>, path: string): Promise<void> {
  await writeSparse(body, `${path}.draft`);
  await publish(`${path}.draft`, path);
}
