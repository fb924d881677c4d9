import { randomUUID } from "node:crypto";
import { PRIMARY_LEASE } from "../resources/cluster.ts";
import { LEASE_HEADER } from "../resources/core/lease.ts";
import { SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { Client } from "../runtime/client.ts";
import type { Clock } from "../runtime/clock.ts";
import { campaign } from "../runtime/leader-election.ts";
import type { Log } from "../runtime/log.ts";
import type { Metrics } from "../runtime/metrics.ts";
import { mirrorFor, runReconcilers } from "../runtime/reconcile-loop.ts";
import type { Connection } from "../runtime/transport.ts";
import { controllers } from "./all.ts";
import { coordinators } from "./cluster/coordinators.ts";
import type { Roster } from "./cluster/roster.ts";

export interface ControllerOptions {
  connection: Connection;
  /** The node that this process runs on. */
  nodeName: string;
  /** Left out where etcd is external. */
  roster?: Roster | undefined;
  clock: Clock;
  log: Log;
  metrics: Metrics;
  signal: AbortSignal;
}

/** Stands for election, and runs the controllers while it leads. Resolves once `signal` has aborted. */
export async function runControllers({ connection, nodeName, roster, ...world }: ControllerOptions): Promise<void> {
  const lease = { namespace: SYSTEM_NAMESPACE, name: PRIMARY_LEASE };
  const voter = new Client(connection);
  await campaign({ ...world, client: voter, lease, candidate: nodeName, unique: randomUUID }, async (term, fence) => {
    const client = new Client({ ...connection, headers: { ...connection.headers, [LEASE_HEADER]: fence } });
    const reconcilers = [...controllers(), coordinators(nodeName, roster)];
    const mirror = mirrorFor(reconcilers, { ...world, client });
    await runReconcilers(reconcilers, { ...world, mirror, component: "controllers", signal: term, extras: {} });
    client.close();
  });
  voter.close();
}
