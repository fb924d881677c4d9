import { randomUUID } from "node:crypto";
import { Gauge } from "prom-client";
import { primaryLease } from "../resources/cluster.ts";
import { LEASE_HEADER } from "../resources/core/lease.ts";
import { Client } from "../runtime/client.ts";
import type { Clock } from "../runtime/clock.ts";
import { campaign, type Term } from "../runtime/leader-election.ts";
import type { Log } from "../runtime/log.ts";
import type { Metrics } from "../runtime/metrics.ts";
import { run } from "../runtime/process.ts";
import { mirrorFor, runReconcilers } from "../runtime/reconcile-loop.ts";
import { type Connection, type Dial, httpsTransport } from "../runtime/transport.ts";
import { controllers } from "./all.ts";
import { coordinators } from "./cluster/coordinators.ts";
import { type AddressHolder, floatingAddresses } from "./cluster/floating.ts";
import { joinTokens } from "./cluster/join-tokens.ts";
import type { Roster } from "./cluster/roster.ts";
import type { Bmcs } from "./fence/bmc/bmc.ts";
import { createBmcs } from "./fence/bmc/index.ts";
import { type Knock, knock } from "./fence/knock.ts";
import { hearingOver, isGone } from "./node/hearing.ts";
import { removals } from "./node/removals.ts";

export interface ControllerOptions {
  connection: Connection;
  /** The node that this process runs on. */
  nodeName: string;
  /** Left out where etcd is external. */
  roster: Roster | undefined;
  addresses: AddressHolder;
  clock: Clock;
  log: Log;
  metrics: Metrics;
  signal: AbortSignal;
}

/** The controllers' ways to all that is outside their process. */
export interface Outside {
  dial: Dial;
  knock: Knock;
  bmcs: Bmcs;
  /** Gives a text that no earlier call, in any process, has given. */
  unique(): string;
}

const thisMachine = (): Outside => ({ dial: httpsTransport, knock, bmcs: createBmcs(run), unique: randomUUID });

/** Stands for election, and runs the controllers while it leads. Resolves once `signal` has aborted. */
export async function runControllers(options: ControllerOptions, outside = thisMachine()): Promise<void> {
  const { connection, nodeName, roster, addresses, ...world } = options;

  const { dial, knock, bmcs, unique } = outside;
  const { hear, close } = hearingOver(connection, dial);
  const senses = { primary: nodeName, hear, knock, bmcs };
  const leading = new Gauge({
    name: "skerry_controllers_leading",
    help: "Whether this process runs the controllers.",
    registers: [world.metrics],
  });

  async function lead({ signal, fence, end, soleFrom }: Term) {
    const client = new Client(dial({ ...connection, headers: { ...connection.headers, [LEASE_HEADER]: fence } }));
    const floating = floatingAddresses(addresses, end, soleFrom);
    const own = [coordinators(nodeName, roster), removals(nodeName, roster), joinTokens, floating.reporter];
    const reconcilers = [...controllers(senses, unique), ...own];
    const mirror = mirrorFor(reconcilers, { ...world, client });
    leading.set(1);
    signal.addEventListener("abort", () => leading.set(0), { once: true });
    await Promise.all([
      floating.keep(mirror, world.clock, signal),
      runReconcilers(reconcilers, { ...world, mirror, component: "controllers", signal, extras: {} }),
    ]);
    client.close();
  }

  const voter = new Client(dial(connection));
  const election = { ...world, client: voter, lease: primaryLease, candidate: nodeName, unique };
  await campaign({ ...election, isGone: (node) => isGone(node, hear) }, lead);
  voter.close();
  close();
}
