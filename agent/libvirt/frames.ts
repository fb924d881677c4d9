// The envelope of every message, from libvirt's src/rpc/virnetprotocol.x.
import { decode, encode, int, struct, uint, XdrError } from "./xdr.ts";

export const FrameType = { call: 0, reply: 1, message: 2, stream: 3 } as const;
export const FrameStatus = { ok: 0, error: 1, more: 2 } as const;

export interface Frame {
  program: number;
  procedure: number;
  type: number;
  serial: number;
  status: number;
  body: Buffer;
}

const header = struct({
  length: uint,
  program: uint,
  version: uint,
  procedure: int,
  type: int,
  serial: uint,
  status: int,
});
const HEADER_BYTES = 28;
const LONGEST_FRAME = 32 * 2 ** 20 + 4;

export function encodeFrame({ body, ...fields }: Frame): Buffer {
  return Buffer.concat([encode(header, { ...fields, length: HEADER_BYTES + body.length, version: 1 }), body]);
}

/** Cuts a byte stream into frames, wherever its chunks happen to end. */
export class FrameReader {
  #chunks: Buffer[] = [];
  #held = 0;
  #needed = HEADER_BYTES;

  push(chunk: Buffer): Frame[] {
    this.#chunks.push(chunk);
    this.#held += chunk.length;
    if (this.#held < this.#needed) return [];

    const frames: Frame[] = [];
    let rest = Buffer.concat(this.#chunks);
    for (this.#needed = HEADER_BYTES; rest.length >= HEADER_BYTES; ) {
      const { length, version: _, ...fields } = decode(header, rest);
      if (length < HEADER_BYTES || length > LONGEST_FRAME) throw new XdrError(`a frame claims to be ${length} bytes`);
      if (length > rest.length) {
        this.#needed = length;
        break;
      }
      frames.push({ ...fields, body: rest.subarray(HEADER_BYTES, length) });
      rest = rest.subarray(length);
    }
    this.#chunks = [rest];
    this.#held = rest.length;
    return frames;
  }
}
