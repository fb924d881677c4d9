import type { Duplex } from "node:stream";
import { backOff, type Clock, type Duration, minutes, seconds, sleep } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Log } from "../../runtime/log.ts";
import { Lane } from "../lane.ts";
import { Connection } from "./connection.ts";
import type { Frame } from "./frames.ts";
import { ErrorCode, LibvirtError, LibvirtTimeout, LibvirtUnreachable } from "./libvirt.ts";
import {
  DomainEvent,
  domainEvent,
  LIFECYCLE_MESSAGE,
  Lifecycle,
  lifecycleEvent,
  type Procedure,
} from "./procedures.ts";
import { decode } from "./xdr.ts";

export interface DaemonOptions {
  socket: string;
  /** The default is qemu:///system. */
  uri?: string;
  clock: Clock;
  log: Log;
}

interface LaneLimits {
  width: number;
  deadline: Duration;
}

/**
 * Slow calls, by sort. libvirtd has 20 workers for all its clients, so the widths add up to no more. With a lane each,
 * guests that ignore their agent's channel cannot hold up a start, and nothing can hold up a power-off.
 */
const LANES = {
  change: { width: 6, deadline: minutes(2) },
  "power-off": { width: 4, deadline: minutes(1) },
  guest: { width: 3, deadline: minutes(1) },
  // A move has the deadline that its Migration gives it.
  migrate: { width: 4, deadline: Number.POSITIVE_INFINITY },
  job: { width: 2, deadline: minutes(1) },
  stats: { width: 1, deadline: seconds(30) },
} satisfies Record<string, LaneLimits>;
type LaneName = keyof typeof LANES;

const MOST_WAITING_CALLS = 1024;

/**
 * The connections to one libvirtd. It serves five calls at once on each, so quick calls and events share one that is
 * kept, while each slow call and each stream gets one of its own.
 */
export class Daemon {
  /** The domains whose QEMU last ended on a signal. libvirt says so only in an event, and then calls it a shutdown. */
  readonly signalled = new Set<string>();
  readonly #options: DaemonOptions;
  readonly #connections = new Set<Connection>();
  readonly #lanes = new Map<string, Lane>();
  readonly #streams = new Map<string, Duplex>();
  readonly #watchers: ((uuid: string | undefined) => void)[] = [];
  readonly #closing = new AbortController();
  #shared: Promise<Connection> | undefined;

  constructor(options: DaemonOptions) {
    this.#options = options;
  }

  async quick<Args, Result>(procedure: Procedure<Args, Result>, args: Args): Promise<Result> {
    return (await this.#sharedConnection()).call(procedure, args);
  }

  slow<Args, Result>(lane: LaneName, procedure: Procedure<Args, Result>, args: Args): Promise<Result> {
    return this.#inLane(lane, LANES[lane], async () => {
      const connection = await this.#connect();
      return connection.call(procedure, args, LANES[lane].deadline).finally(() => connection.hangUp());
    });
  }

  /** A guest's agent takes one command at a time anyway. Queued here, those for a silent one hold a single worker. */
  toGuest<Args extends { uuid: string }, Result>(procedure: Procedure<Args, Result>, args: Args): Promise<Result> {
    return this.#inLane(`guest ${args.uuid}`, { ...LANES.guest, width: 1 }, () => this.slow("guest", procedure, args));
  }

  /**
   * A domain has one stream at a time. libvirtd 9.0 can crash when a console is forced open while an earlier one is
   * closing, so the earlier one is closed to the end first.
   */
  stream<Args extends { uuid: string }>(procedure: Procedure<Args, undefined>, args: Args): Promise<Duplex> {
    const { uuid } = args;
    return this.#inLane(`stream ${uuid}`, { ...LANES.guest, width: 1 }, async () => {
      const earlier = this.#streams.get(uuid);
      const takenOver = new LibvirtError(ErrorCode.operationAborted, "another session took over");
      if (earlier) await new Promise((closed) => earlier.on("close", closed).destroy(takenOver));
      const stream = await this.#inLane("guest", LANES.guest, () =>
        this.#connectAnd((connection) => connection.stream(procedure, args, LANES.guest.deadline)),
      );
      if (!stream.destroyed)
        this.#streams.set(
          uuid,
          stream.on("close", () => this.#streams.delete(uuid)),
        );
      return stream;
    });
  }

  watch(changed: (uuid: string | undefined) => void): void {
    if (this.#watchers.push(changed) === 1) void this.#stayConnected();
  }

  close(): void {
    this.#closing.abort();
    for (const connection of this.#connections) connection.close();
  }

  async #inLane<T>(name: string, { width, deadline }: LaneLimits, call: () => Promise<T>): Promise<T> {
    const { socket, clock } = this.#options;
    const full = () => new LibvirtTimeout(socket, `is still busy with earlier calls (${name})`);
    const lane =
      this.#lanes.get(name) ?? new Lane({ width, queue: MOST_WAITING_CALLS, patience: deadline, clock, full });
    this.#lanes.set(name, lane);
    try {
      return await lane.run(call);
    } finally {
      if (lane.idle && this.#lanes.get(name) === lane) this.#lanes.delete(name);
    }
  }

  #connect(): Promise<Connection> {
    return this.#connectAnd(async (connection) => connection);
  }

  /** Opens a connection and prepares it, leaving nothing open if either fails. */
  async #connectAnd<T>(prepare: (connection: Connection) => Promise<T>): Promise<T> {
    const { socket, uri = "qemu:///system", clock } = this.#options;
    if (this.#closing.signal.aborted) throw new LibvirtUnreachable(socket, "the driver has been closed");
    const connection = new Connection(socket, clock);
    this.#connections.add(connection);
    void connection.ended.then(() => this.#connections.delete(connection));
    try {
      await connection.open(uri);
      return await prepare(connection);
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  #sharedConnection(): Promise<Connection> {
    this.#shared ??= this.#connectAnd(async (connection) => {
      await connection.subscribe(Object.values(DomainEvent), (event) => this.#hear(event));
      connection.keepAlive();
      void connection.ended.then(() => {
        this.#shared = undefined;
        this.#tell(undefined);
      });
      this.#tell(undefined);
      return connection;
    }).catch((error: unknown) => {
      this.#shared = undefined;
      throw error;
    });
    return this.#shared;
  }

  async #stayConnected(): Promise<void> {
    const { clock, log } = this.#options;
    const { signal } = this.#closing;
    for (let failures = 0; !signal.aborted; ) {
      let cause: unknown;
      try {
        const connection = await this.#sharedConnection();
        if (failures > 0) log.info("libvirtd answers again");
        failures = 0;
        cause = await connection.ended;
      } catch (error) {
        cause = error;
      }
      if (failures++ === 0 && !signal.aborted) log.warn(messageOf(cause));
      await sleep(clock, backOff(failures, 100, seconds(2)), signal);
    }
  }

  #hear({ procedure, body }: Frame): void {
    if (procedure === LIFECYCLE_MESSAGE) {
      const { uuid, event, detail } = decode(lifecycleEvent, body);
      if (event === Lifecycle.started) this.signalled.delete(uuid);
      if (event === Lifecycle.shutdown && detail === Lifecycle.byHost) this.signalled.add(uuid);
    }
    this.#tell(decode(domainEvent, body).uuid);
  }

  #tell(uuid: string | undefined): void {
    if (this.#closing.signal.aborted) return;
    for (const changed of this.#watchers) {
      try {
        changed(uuid);
      } catch (error) {
        this.#options.log.error("a watcher of libvirt's events failed", { uuid, error: messageOf(error) });
      }
    }
  }
}
