import type { Cluster } from "../resources/cluster.ts";
import { IN_MAINTENANCE } from "../resources/health.ts";

/** Heads each summary of the cluster's state, because maintenance mode is easily left on. */
export function printMaintenance(cluster: Cluster | undefined): void {
  if (cluster?.spec.maintenance) console.log(`Note: ${IN_MAINTENANCE}\n`);
}
