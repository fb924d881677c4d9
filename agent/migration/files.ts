import { createReadStream } from "node:fs";
import { open, stat } from "node:fs/promises";
import { Readable } from "node:stream";
import { Mi } from "../../resources/values/size.ts";
import { type Clock, minutes, sleep } from "../../runtime/clock.ts";
import { publish } from "../../runtime/files.ts";
import type { ApiRequest } from "../../runtime/transport.ts";
import type { Peer } from "../peers/peer.ts";

const ZEROS = Buffer.alloc(Mi);

/** Writes a file that is whole and on disk once it has its name. Runs of zeros become holes, as discards left them. */
export async function receiveFile(body: AsyncIterable<Buffer>, path: string): Promise<void> {
  const draft = `${path}.draft`;
  const file = await open(draft, "w", 0o600);
  try {
    let length = 0;
    for await (const chunk of body) {
      let done = chunk.equals(ZEROS.subarray(0, chunk.length)) ? chunk.length : 0;
      while (done < chunk.length)
        done += (await file.write(chunk, done, chunk.length - done, length + done)).bytesWritten;
      length += chunk.length;
    }
    await file.truncate(length);
  } finally {
    await file.close();
  }
  await publish(draft, path);
}

/** Counts the bytes of one move, and holds them to its bandwidth. */
export class Meter {
  sent = 0;
  readonly #began: number;
  readonly #bandwidth: number | undefined;
  readonly #clock: Clock;

  constructor(bandwidth: number | undefined, clock: Clock) {
    this.#began = clock.elapsed();
    this.#bandwidth = bandwidth;
    this.#clock = clock;
  }

  async *pass(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      const ahead = this.#bandwidth ? (this.sent / this.#bandwidth) * 1000 - (this.#clock.elapsed() - this.#began) : 0;
      if (ahead > 0) await sleep(this.#clock, ahead);
      this.sent += chunk.length;
      yield chunk;
    }
  }
}

/** Sends as much of a file as there is now. Resolves to whether it stayed as it was meanwhile. */
export async function sendFile(
  file: string,
  peer: Peer,
  meter: Meter,
  request: Pick<ApiRequest, "path" | "query" | "signal">,
): Promise<boolean> {
  const before = await stat(file);
  const content =
    before.size > 0 ? createReadStream(file, { end: before.size - 1, highWaterMark: Mi }) : Readable.from([]);
  await peer
    .ask({
      ...request,
      method: "PUT",
      headers: { "content-length": `${before.size}` },
      body: Readable.from(meter.pass(content)),
      // The answer comes only once all of it is on disk.
      patience: minutes(10),
    })
    .finally(() => content.destroy());
  const after = await stat(file);
  return after.size === before.size && after.mtimeMs === before.mtimeMs;
}
