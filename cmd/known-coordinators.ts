import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import type { Client } from "../runtime/client.ts";
import type { Clock } from "../runtime/clock.ts";
import { messageOf } from "../runtime/errors.ts";
import { Informer } from "../runtime/informer.ts";
import type { Log } from "../runtime/log.ts";
import type { DataDir } from "./data-dir.ts";

/** Keeps the folder's list of coordinators up to date, until `signal` aborts. */
export function rememberCoordinators(
  dir: DataDir,
  world: { client: Client; clock: Clock; log: Log },
  signal: AbortSignal,
): Promise<void> {
  const cluster = new Informer(Cluster, { fieldSelector: `metadata.name=${CLUSTER_NAME}` }, world);
  let saving = Promise.resolve();
  cluster.onChange((current) => {
    const coordinators = current?.status.coordinators;
    if (!coordinators?.length) return;
    saving = saving
      .then(() => dir.saveCoordinators(coordinators))
      .catch((error) => world.log.warn(`cannot keep the list of coordinators: ${messageOf(error)}`));
  });
  return cluster.run(signal);
}
