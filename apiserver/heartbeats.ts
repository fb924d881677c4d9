import { Value } from "@sinclair/typebox/value";
import {
  HEARTBEAT,
  type Hearings,
  type Heartbeat,
  type HeartbeatAnswer,
  heartbeat,
  LONGEST_GAP,
} from "../resources/heartbeat.ts";
import { Node } from "../resources/node.ts";
import { type Clock, type Duration, minutes, seconds, sleep } from "../runtime/clock.ts";
import type { Objects } from "./access/objects.ts";
import { answer } from "./answer.ts";
import { readFields } from "./body/read-body.ts";
import type { Endpoint } from "./endpoint.ts";
import { badRequest, notFound } from "./refusals.ts";

const TICK: Duration = 500;
/** A stall of this process counts as no more than this, however long it was. */
const LONGEST_TICK = seconds(1);
const AGES = minutes(24 * 60);

interface Heard {
  uid: string;
  beat: Heartbeat;
  at: Duration;
  steadyFrom: Duration;
  agentAt: Duration;
}

/** When each node was last heard, by a clock that runs only while this process does. None of it is stored. */
export class Heartbeats {
  readonly #objects: Pick<Objects, "get">;
  readonly #clock: Clock;
  readonly #heard = new Map<string, Heard>();
  #awake: Duration = 0;
  #tickedAt: Duration | undefined;

  constructor(objects: Pick<Objects, "get">, clock: Clock) {
    this.#objects = objects;
    this.#clock = clock;
  }

  /** Call it once heartbeats can come in. */
  async run(signal: AbortSignal): Promise<void> {
    for (; !signal.aborted; await sleep(this.#clock, TICK, signal)) {
      this.#awake = this.#now();
      this.#tickedAt = this.#clock.elapsed();
    }
  }

  hear(name: string, beat: Heartbeat): HeartbeatAnswer {
    const node = this.#objects.get(Node, { name });
    if (!node) throw notFound(Node, name);
    const { uid } = node.metadata;
    const at = this.#now();
    const before = this.#heard.get(name)?.uid === uid ? this.#heard.get(name) : undefined;
    const steadyFrom = before && at - before.at <= LONGEST_GAP ? before.steadyFrom : at;
    const agentAt = Math.max(before?.agentAt ?? at - AGES, at - (beat.agentSilentFor ?? 0));
    this.#heard.set(name, { uid, beat, at, steadyFrom, agentAt });
    return { watchdog: node.spec.watchdog };
  }

  hearings(): Hearings {
    const now = this.#now();
    const nodes: Hearings["nodes"] = {};
    for (const [name, { uid, beat, at, steadyFrom, agentAt }] of this.#heard) {
      if (this.#objects.get(Node, { name })?.metadata.uid !== uid) this.#heard.delete(name);
      else nodes[name] = { ...beat, silentFor: now - at, steadyFor: at - steadyFrom, agentSilentFor: now - agentAt };
    }
    return { listeningFor: now, nodes };
  }

  #now(): Duration {
    const since = this.#tickedAt === undefined ? 0 : this.#clock.elapsed() - this.#tickedAt;
    return this.#awake + Math.round(Math.min(since, LONGEST_TICK));
  }
}

export const heartbeatEndpoint = (heartbeats: Heartbeats, clock: Clock): Endpoint => ({
  kind: Node,
  subresource: HEARTBEAT,
  stream: "Takes a node's sign of life, which is not stored.",
  verbs: {
    async create({ name = "", incoming, response }) {
      const beat = (await readFields(incoming, clock)) ?? {};
      if (!Value.Check(heartbeat, beat)) throw badRequest("the body is no heartbeat");
      answer(response, 200, JSON.stringify(heartbeats.hear(name, beat)));
    },
  },
});
