import { createHash } from "node:crypto";
import { Event } from "../resources/core/event.ts";
import { SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import type { Resource } from "../resources/definition/metadata.ts";
import { timestamp } from "../resources/values/duration.ts";
import { isApiError } from "./api-error.ts";
import type { Client } from "./client.ts";
import { type Clock, seconds, sleep } from "./clock.ts";
import { messageOf } from "./errors.ts";
import type { Log } from "./log.ts";

export interface Happening {
  type: "Normal" | "Warning";
  reason: string;
  message: string;
}

const BACKLOG = 1000;
/** Events wait this long, so that writing them does not slow the work that they tell of. */
const DELAY = seconds(1);

/** Writes Events in the background. They are a courtesy: past the backlog, or with the API away, they are dropped. */
export class EventRecorder {
  readonly #world: { client: Client; clock: Clock; log: Log; component: string; signal: AbortSignal };
  readonly #backlog: { about: Resource; what: Happening; when: string }[] = [];

  constructor(world: { client: Client; clock: Clock; log: Log; component: string; signal: AbortSignal }) {
    this.#world = world;
  }

  record(about: Resource, what: Happening): void {
    if (this.#backlog.length >= BACKLOG) return;
    if (this.#backlog.push({ about, what, when: timestamp(this.#world.clock.now()) }) === 1) void this.#drain();
  }

  async #drain(): Promise<void> {
    const { clock, log, signal } = this.#world;
    await sleep(clock, DELAY, signal);
    for (let next = this.#backlog[0]; next && !signal.aborted; next = this.#backlog[0]) {
      await this.#write(next.about, next.what, next.when).catch((error) =>
        log.debug(`event lost: ${messageOf(error)}`),
      );
      this.#backlog.shift();
    }
  }

  /** A repeat has the same name as the first of its kind, and is counted there. */
  async #write({ apiVersion, kind, metadata }: Resource, what: Happening, when: string): Promise<void> {
    const { client, component } = this.#world;
    const { name, namespace, uid } = metadata;
    const digest = createHash("sha256")
      .update(JSON.stringify([uid, what]))
      .digest("hex");
    const reference = {
      name: `${name.slice(0, 200)}.${digest.slice(0, 16)}`,
      namespace: namespace ?? SYSTEM_NAMESPACE,
    };
    try {
      await client.create(Event, {
        metadata: reference,
        involvedObject: { apiVersion, kind, namespace, name, uid },
        ...what,
        source: { component },
        count: 1,
        firstTimestamp: when,
        lastTimestamp: when,
      });
    } catch (error) {
      if (!isApiError(error, "AlreadyExists")) throw error;
      const first = await client.get(Event, reference);
      await client.update(Event, { ...first, count: (first.count ?? 1) + 1, lastTimestamp: when });
    }
  }
}
