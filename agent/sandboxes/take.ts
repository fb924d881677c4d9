import type { Readable } from "node:stream";

/** The next `count` bytes of a stream, which keeps the rest. Fails if it ends first. */
export function take(stream: Readable, count: number): Promise<Buffer> {
  if (count === 0) return Promise.resolve(Buffer.alloc(0));
  return new Promise((resolve, reject) => {
    const settle = (bytes?: Buffer) => {
      stream.off("readable", look).off("end", settle).off("close", cutShort);
      if (bytes?.length === count) resolve(bytes);
      else reject(new Error("the stream ended too soon"));
    };
    const cutShort = () => settle();
    const look = () => {
      const bytes: Buffer | null = stream.read(count);
      if (bytes) settle(bytes);
    };
    stream.on("readable", look).on("end", settle).on("close", cutShort);
    if (stream.destroyed || stream.readableEnded) cutShort();
    else look();
  });
}
