import { randomUUID } from "node:crypto";
import { primaryLease } from "../resources/cluster.ts";
import { LEASE_HEADER } from "../resources/core/lease.ts";
import { Client } from "../runtime/client.ts";
import type { Clock } from "../runtime/clock.ts";
import { campaign, type Term } from "../runtime/leader-election.ts";
import type { Log } from "../runtime/log.ts";
import type { Metrics } from "../runtime/metrics.ts";
import { run } from "../runtime/process.ts";
import { mirrorFor, runReconcilers } from "../runtime/reconcile-loop.ts";
import type { Connection } from "../runtime/transport.ts";
import { controllers } from "./all.ts";
import { coordinators } from "./cluster/coordinators.ts";
import { type AddressHolder, floatingAddresses } from "./cluster/floating.ts";
import { joinTokens } from "./cluster/join-tokens.ts";
import type { Roster } from "./cluster/roster.ts";
import { createBmcs } from "./fence/bmc/index.ts";
import { knock } from "./fence/knock.ts";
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

/** Stands for election, and runs the controllers while it leads. Resolves once `signal` has aborted. */
export async function runControllers(options: ControllerOptions): Promise<void> {
  const { connection, nodeName, roster, addresses, ...world } = options;

  const { hear, close } = hearingOver(connection);
  const senses = { primary: nodeName, hear, knock, bmcs: createBmcs(run) };

  async function lead({ signal, fence, end, soleFrom }: Term) {
    const client = new Client({ ...connection, headers: { ...connection.headers, [LEASE_HEADER]: fence } });
    const floating = floatingAddresses(addresses, end, soleFrom);
    const own = [coordinators(nodeName, roster), removals(nodeName, roster), joinTokens, floating.reporter];
    const reconcilers = [...controllers(senses), ...own];
    const mirror = mirrorFor(reconcilers, { ...world, client });
    await Promise.all([
      floating.keep(mirror, world.clock, signal),
      runReconcilers(reconcilers, { ...world, mirror, component: "controllers", signal, extras: {} }),
    ]);
    client.close();
  }

  const voter = new Client(connection);
  const election = { ...world, client: voter, lease: primaryLease, candidate: nodeName, unique: randomUUID };
  await campaign({ ...election, isGone: (node) => isGone(node, hear) }, lead);
  voter.close();
  close();
}
