import { type FileHandle, open, stat } from "node:fs/promises";
import { type Clock, sleep } from "../../runtime/clock.ts";
import { unlessMissing } from "../../runtime/files.ts";

const CHUNK_BYTES = 65_536;
const LOOK_EVERY = 200;
/** virtlogd keeps three by default. It renames a full log to LOG.0, that one to LOG.1, and so on. */
const MOST_BACKUPS = 10;
const NEWLINE = 0x0a;

/** One of the log's files. Held open, it stays the same file when it is renamed. */
interface Part {
  handle: FileHandle;
  inode: number;
  offset: number;
}

interface LogRequest {
  tailLines: number | undefined;
  /** Asked at the end of the log: whether to wait for more. */
  follow(): boolean;
  clock: Clock;
  signal: AbortSignal;
}

/** A serial log's bytes, oldest first, across the files that virtlogd has rotated it into. */
export async function* serialLog(path: string, request: LogRequest): AsyncGenerator<Buffer> {
  const { tailLines, follow, clock, signal } = request;
  const parts: Part[] = [];
  try {
    await addNewerParts(path, parts);
    if (tailLines !== undefined) await skipToTail(parts, tailLines);
    for (;;) {
      const more = follow();
      for (const part of parts) yield* unread(part);
      if (!more || signal.aborted) return;
      // Only the newest part can still grow.
      for (const { handle } of parts.splice(0, parts.length - 1)) await handle.close();
      await sleep(clock, LOOK_EVERY, signal);
      if ((await unlessMissing(stat(path)))?.ino !== parts[0]?.inode) await addNewerParts(path, parts);
    }
  } finally {
    await Promise.all(parts.map(({ handle }) => handle.close()));
  }
}

/** Goes from the newest file to the oldest, as a rotation moves them, so that it may meet one twice but misses none. */
async function addNewerParts(path: string, parts: Part[]): Promise<void> {
  const known = parts.length;
  for (const name of [path, ...Array.from({ length: MOST_BACKUPS }, (_, age) => `${path}.${age}`)]) {
    const handle = await unlessMissing(open(name, "r"));
    if (!handle) continue;
    const { ino: inode } = await handle.stat();
    const met = parts.findIndex((part) => part.inode === inode);
    if (met < 0) parts.splice(known, 0, { handle, inode, offset: 0 });
    else await handle.close();
    if (met >= 0 && met < known) return;
  }
}

async function* unread(part: Part): AsyncGenerator<Buffer> {
  const { size } = await part.handle.stat();
  if (size < part.offset) part.offset = 0;
  while (part.offset < size) {
    const chunk = await read(part, part.offset, size);
    if (chunk.length === 0) return;
    part.offset += chunk.length;
    yield chunk;
  }
}

/** As with tail(1), a last line that lacks its newline counts. */
async function skipToTail(parts: Part[], lines: number): Promise<void> {
  for (const part of parts) part.offset = (await part.handle.stat()).size;
  let taken = 0;
  for (const part of parts.toReversed()) {
    while (part.offset > 0) {
      const chunk = await read(part, Math.max(part.offset - CHUNK_BYTES, 0), part.offset);
      if (chunk.length === 0) break;
      for (let at = chunk.length - 1; at >= 0; at--, part.offset--) {
        const endsALine = chunk[at] === NEWLINE || taken === 0;
        if (endsALine && taken++ === lines) return;
      }
    }
  }
}

async function read({ handle }: Part, start: number, end: number): Promise<Buffer> {
  const length = Math.min(end - start, CHUNK_BYTES);
  const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(length), 0, length, start);
  return buffer.subarray(0, bytesRead);
}
