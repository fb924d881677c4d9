import type { IncomingMessage } from "node:http";
import { PassThrough, type Readable } from "node:stream";
import { ApiError } from "../../runtime/api-error.ts";
import { type Clock, minutes } from "../../runtime/clock.ts";

const IDLE_LIMIT = minutes(2);

/**
 * Hands `consume` a request's body, which may take any time but fails when it stalls. The consumer may destroy it
 * without taking the socket along, so that a refusal still reaches the caller.
 */
export async function withBody<T>(request: IncomingMessage, clock: Clock, consume: (body: Readable) => Promise<T>) {
  // A failure before the consumer begins to read shows when it does.
  const body = new PassThrough().on("error", () => {});
  request.on("error", () => body.destroy(new ApiError(400, "BadRequest", "the upload broke off. Send it again")));
  request.pipe(body);

  let cancel: () => void;
  const watch = (before: number) => {
    cancel = clock.after(IDLE_LIMIT, () => {
      if (request.complete) return;
      if (request.socket.bytesRead > before) watch(request.socket.bytesRead);
      else body.destroy(new ApiError(408, "Timeout", `the upload stalled for ${IDLE_LIMIT / 1000} s. Send it again`));
    });
  };
  watch(request.socket.bytesRead);
  return consume(body).finally(() => {
    cancel();
    request.unpipe(body).resume();
  });
}
