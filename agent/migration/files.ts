import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { Readable } from "node:stream";
import { Mi } from "../../resources/values/size.ts";
import { type Clock, minutes, sleep } from "../../runtime/clock.ts";
import type { ApiRequest } from "../../runtime/transport.ts";
import type { Peer } from "../peers/peer.ts";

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
  peer: Pick<Peer, "ask">,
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
