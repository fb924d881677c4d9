import type { ImageBuild } from "../../resources/image-build.ts";

type Log = NonNullable<ImageBuild["status"]["log"]>;

/** The most that is read at a time. With the note of a gap it fits in the tail, so a follower sees all that is read. */
export const CHUNK_BYTES = 30 * 1024;
const TAIL = 32 * 1024;

/** How many bytes at the end are the beginning of a character. */
function unfinished(chunk: Buffer): number {
  for (let count = 1; count <= Math.min(3, chunk.length); count++) {
    const byte = chunk.readUInt8(chunk.length - count);
    if (byte < 0x80) return 0;
    if (byte >= 0xc0) return count < (byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : 2) ? count : 0;
  }
  return 0;
}

/** The log with the bytes that the builder has at `offset`. They are bound for a terminal, so control codes go. */
export function extended(log: Log | undefined, offset: number, chunk: Buffer): Log | undefined {
  const { tail = "", length = 0, bytes = 0 } = log ?? {};
  const whole = chunk.subarray(0, Math.min(chunk.length - unfinished(chunk), CHUNK_BYTES));
  if (whole.length === 0) return log;
  const gap = offset > bytes ? `\n[${offset - bytes} bytes are left out]\n` : "";
  const text = whole
    .toString()
    .replace(/\r+\n?/g, "\n")
    .replace(/\p{Cc}(?<![\n\t])(\[[0-9;?]*[A-Za-z])?/gu, "");
  return {
    // The cut may fall within a character of two units.
    tail: (tail + gap + text).slice(-TAIL).replace(/^[\udc00-\udfff]/, ""),
    length: length + gap.length + text.length,
    bytes: offset + whole.length,
  };
}
