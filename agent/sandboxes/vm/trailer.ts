const NOTHING = Buffer.alloc(0);

/** Finds a mark in a stream that comes in pieces. */
export class Trailer {
  readonly #mark: Buffer;
  #held: Buffer = NOTHING;

  constructor(mark: Buffer) {
    this.#mark = mark;
  }

  /** `before` is what is now known to come before the mark. `after` is there once the mark is whole. */
  feed(piece: Buffer): { before: Buffer; after?: Buffer } {
    const bytes = this.#held.length > 0 ? Buffer.concat([this.#held, piece]) : piece;
    const at = bytes.indexOf(this.#mark);
    if (at >= 0) {
      this.#held = bytes.subarray(at);
      return { before: bytes.subarray(0, at), after: bytes.subarray(at + this.#mark.length) };
    }
    let count = Math.min(bytes.length, this.#mark.length - 1);
    while (count > 0 && !bytes.subarray(-count).equals(this.#mark.subarray(0, count))) count--;
    this.#held = bytes.subarray(bytes.length - count);
    return { before: bytes.subarray(0, bytes.length - count) };
  }
}
