import { type Reconciled, verdictOf } from "../resources/definition/conditions.ts";
import type { Kind } from "../resources/definition/kind.ts";
import type { Reference } from "../resources/definition/metadata.ts";
import { ApiError } from "./api-error.ts";
import type { Client } from "./client.ts";
import { type Clock, type Duration, minutes, sleep, systemClock } from "./clock.ts";
import { messageOf } from "./errors.ts";

/**
 * Watches an object, which need not exist yet, until `done` holds; `done` may throw to give up.
 * It rides out a restart of the API server. At the timeout, two minutes by default, it throws with the object's message.
 */
export async function waitFor<T extends Reconciled>(
  client: Pick<Client, "watch">,
  kind: Kind<T>,
  { name, namespace = "default" }: Reference,
  done: (object: T) => boolean,
  { timeout = minutes(2), clock = systemClock }: { timeout?: Duration; clock?: Clock } = {},
): Promise<T> {
  const expiry = new AbortController();
  const cancel = clock.after(timeout, () => expiry.abort());
  let news = "it does not exist";

  async function* versions() {
    const options = { namespace, fieldSelector: `metadata.name=${name}`, signal: expiry.signal };
    for (; !expiry.signal.aborted; await sleep(clock, 250, expiry.signal)) {
      try {
        yield* client.watch(kind, options);
      } catch (error) {
        if (error instanceof ApiError && error.code < 500 && ![410, 429].includes(error.code)) throw error;
        if (!expiry.signal.aborted) news = messageOf(error);
      }
    }
  }

  try {
    for await (const event of versions()) {
      if (event.type === "BOOKMARK") continue;
      if (event.type === "DELETED") throw new Error(`${kind.kind} ${name} was deleted`);
      if (done(event.object)) return event.object;
      news = verdictOf(event.object).message || verdictOf(event.object).reason;
    }
    throw new Error(`gave up on ${kind.kind} ${name} after ${timeout / 1000} s: ${news}`);
  } finally {
    cancel();
  }
}
