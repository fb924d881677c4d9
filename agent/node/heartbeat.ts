import { json } from "node:stream/consumers";
import { HEARTBEAT, type Heartbeat, type HeartbeatAnswer } from "../../resources/heartbeat.ts";
import { Node } from "../../resources/node.ts";
import { pathOf } from "../../runtime/client.ts";
import { type Clock, type Duration, seconds, sleep } from "../../runtime/clock.ts";
import { hasCode } from "../../runtime/errors.ts";
import { type Transport, Unreachable } from "../../runtime/transport.ts";

const INTERVAL = seconds(1);
const PATIENCE = seconds(4);
const NEVER = 2 ** 31;

interface World {
  nodeName: string;
  /** The API server of each coordinator. It must not wait for anything. */
  coordinators(): { transport: Pick<Transport, "send">; own: boolean }[];
  /** Is told once a second what the coordinators answer, and for how long none but its own has. */
  watchdog?: {
    tend(settings: HeartbeatAnswer["watchdog"], isolatedFor: Duration): unknown;
    problem?: string | undefined;
  };
  clock: Clock;
}

/**
 * Tells every coordinator once a second that this node lives, so that a new primary knows at once who is silent.
 * It runs in the process that supervises the agent, where no call to libvirt or Ceph can hold it up.
 */
export class Pulse {
  readonly #world: World;
  #agentAt: Duration | undefined;
  #contactAt: Duration;
  #answer: HeartbeatAnswer = {};
  #leaving = false;

  constructor(world: World) {
    this.#world = world;
    this.#contactAt = world.clock.elapsed();
  }

  /** The agent follows the API. */
  agentSpoke(): void {
    const isNews = this.#agentSilentFor() > 2 * INTERVAL;
    this.#agentAt = this.#world.clock.elapsed();
    if (isNews) void this.#beat();
  }

  /** Says from now on that the silence which follows is meant. */
  async leave(): Promise<void> {
    this.#leaving = true;
    const told = new AbortController();
    void this.#beat().then(() => told.abort());
    await sleep(this.#world.clock, INTERVAL, told.signal);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { clock, watchdog, coordinators } = this.#world;
    for (; !signal.aborted; await sleep(clock, INTERVAL, signal)) {
      // After a short outage TCP waits ever longer to send again. A beat that does not wait gets a new connection.
      void this.#beat();
      if (coordinators().every(({ own }) => own)) this.#contactAt = clock.elapsed();
      watchdog?.tend(this.#answer.watchdog, clock.elapsed() - this.#contactAt);
    }
  }

  #agentSilentFor(): Duration {
    return this.#agentAt === undefined ? NEVER : Math.round(this.#world.clock.elapsed() - this.#agentAt);
  }

  async #beat(): Promise<void> {
    const { nodeName: name, coordinators, watchdog, clock } = this.#world;
    const body: Heartbeat = {
      agentSilentFor: this.#agentSilentFor(),
      leaving: this.#leaving || undefined,
      watchdogProblem: watchdog?.problem?.slice(0, 500),
    };
    const request = { method: "POST", path: pathOf(Node, { name }, HEARTBEAT), body, patience: PATIENCE } as const;
    const sent = coordinators().map(async ({ transport, own }) => {
      try {
        this.#answer = (await json(await transport.send(request))) as HeartbeatAnswer;
      } catch (error) {
        // A coordinator that refuses is out of order, and shows that this node is not cut off.
        if (error instanceof Unreachable && !hasCode(error.cause, "ECONNREFUSED")) return;
      }
      if (!own) this.#contactAt = clock.elapsed();
    });
    await Promise.all(sent);
  }
}
