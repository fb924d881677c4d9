import { ApiError } from "./api-error.ts";
import { Client } from "./client.ts";
import { type Clock, seconds, sleep } from "./clock.ts";

/** A client that calls through another, perhaps as another user, and waits whenever the server says to slow down. */
export function patientClient(
  through: Client,
  clock: Clock,
  { user, signal }: { user?: string; signal?: AbortSignal } = {},
): Client {
  const mask = user === undefined ? undefined : { "impersonate-user": user };
  return new Client({
    async send(request) {
      for (;;) {
        signal?.throwIfAborted();
        try {
          return await through.send({ ...request, headers: { ...request.headers, ...mask } });
        } catch (error) {
          if (!(error instanceof ApiError) || error.code !== 429) throw error;
          await sleep(clock, seconds(error.details?.retryAfterSeconds ?? 1), signal);
        }
      }
    },
    close() {},
  });
}
