import type { ServerResponse } from "node:http";
import type { Clock } from "../../runtime/clock.ts";
import { limits } from "../limits.ts";

/** The lines of one watch. It buffers no more than its socket does, and drops a watcher that has stopped reading. */
export class WatchStream {
  readonly #response: ServerResponse;
  readonly #clock: Clock;

  constructor(response: ServerResponse, clock: Clock) {
    this.#response = response;
    this.#clock = clock;
    response.writeHead(200, { "content-type": "application/json" }).flushHeaders();
  }

  get open(): boolean {
    return !this.#response.destroyed && this.#response.socket?.destroyed === false;
  }

  /** `object` is JSON. Returns a promise when the watcher has to read before it is sent more. */
  send(type: string, object: string): Promise<void> | undefined {
    if (!this.open || this.#response.write(`{"type":"${type}","object":${object}}\n`)) return undefined;
    return this.#unlessStalled("drain");
  }

  async end(): Promise<void> {
    if (!this.open) return;
    this.#response.end();
    await this.#unlessStalled("finish");
  }

  #unlessStalled(event: "drain" | "finish"): Promise<void> {
    const response = this.#response;
    return new Promise((resolve) => {
      const cancel = this.#clock.after(limits.watcherStall, () => response.destroy());
      const done = () => {
        cancel();
        response.off(event, done).off("close", done);
        resolve();
      };
      response.on(event, done).on("close", done);
    });
  }
}
