import { randomUUID } from "node:crypto";
import { LEASE_HEADER } from "../resources/core/lease.ts";
import { SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { Client } from "../runtime/client.ts";
import type { Clock } from "../runtime/clock.ts";
import { campaign } from "../runtime/leader-election.ts";
import type { Log } from "../runtime/log.ts";
import type { Metrics } from "../runtime/metrics.ts";
import { mirrorFor, runReconcilers } from "../runtime/reconcile-loop.ts";
import type { Reconciler } from "../runtime/reconciler.ts";
import type { Connection } from "../runtime/transport.ts";
import { cluster } from "./cluster/cluster.ts";
import { garbageCollectors } from "./garbage/collector.ts";
import { images } from "./image/images.ts";
import { instances } from "./instance/instances.ts";
import { namespaces } from "./namespace/namespaces.ts";
import { networks } from "./network/networks.ts";
import { nodes } from "./node/nodes.ts";
import { pools } from "./pool/pools.ts";
import { virtualMachines } from "./virtual-machine/virtual-machines.ts";
import { volumes } from "./volume/volumes.ts";

/** Made afresh for each term, so that a leader starts from the stored state alone. */
const controllers = (): Reconciler[] => [
  cluster,
  nodes(),
  virtualMachines,
  instances,
  images,
  pools,
  volumes,
  networks,
  namespaces,
  ...garbageCollectors,
];

export interface ControllerOptions {
  connection: Connection;
  /** The node that this process runs on. */
  nodeName: string;
  clock: Clock;
  log: Log;
  metrics: Metrics;
  signal: AbortSignal;
}

/** Stands for election, and runs the controllers while it leads. Resolves once `signal` has aborted. */
export async function runControllers({ connection, nodeName, ...world }: ControllerOptions): Promise<void> {
  const lease = { namespace: SYSTEM_NAMESPACE, name: "controllers" };
  const voter = new Client(connection);
  await campaign({ ...world, client: voter, lease, candidate: nodeName, unique: randomUUID }, async (term, fence) => {
    const client = new Client({ ...connection, headers: { ...connection.headers, [LEASE_HEADER]: fence } });
    const reconcilers = controllers();
    const mirror = mirrorFor(reconcilers, { ...world, client });
    await runReconcilers(reconcilers, { ...world, mirror, component: "controllers", signal: term, extras: {} });
    client.close();
  });
  voter.close();
}
