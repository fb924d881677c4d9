import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { findCondition, isReady, type Reconciled, verdictOf } from "../../resources/definition/conditions.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { OSD } from "../../resources/osd.ts";
import { Pool } from "../../resources/pool.ts";
import { printMaintenance } from "../maintenance.ts";
import { type DataFormat, printData } from "../output.ts";
import type { Session } from "../session.ts";
import { printTable } from "../table.ts";

export async function run({ client }: Session, { output }: { output?: DataFormat }): Promise<void> {
  const [cluster, pools, osds] = await Promise.all([
    client.get(Cluster, { name: CLUSTER_NAME }),
    client.list(Pool),
    client.list(OSD),
  ]);
  if (output) return printData({ ceph: cluster.status.ceph, pools: pools.items, osds: osds.items }, output);
  printMaintenance(cluster);
  console.log(describeCeph(cluster).join("\n"));
  printKind(Pool, pools.items);
  printKind(OSD, osds.items);
}

function describeCeph({ status: { ceph, cephSetup } }: Cluster): string[] {
  const problem = cephSetup?.problem ? [`  ${cephSetup.problem}`] : [];
  if (!ceph) return [cephSetup ? "Ceph: being set up" : "Ceph: not in use. It starts with the first OSD", ...problem];
  const { health, reasons, monitors, used, capacity, flags = [], nooutNodes = [] } = ceph;
  const quorum = monitors?.map(({ name, inQuorum }) => (inQuorum ? name : `${name} (out of quorum)`));
  const set = [...flags, ...nooutNodes.map((node) => `noout on ${node}`)];
  return [
    `Ceph: ${health}`,
    ...problem,
    ...reasons.map(({ code, message }) => `  ${code}: ${message}`),
    ...(quorum && health !== "Unknown" ? [`Monitors: ${quorum.join(", ")}`] : []),
    ...(capacity ? [`Raw space: ${used} of ${capacity} used`] : []),
    ...(set.length > 0 ? [`Flags: ${set.join(", ")}`] : []),
  ];
}

/** The columns of `kubectl get`, and under them what is wrong. */
function printKind<T extends Reconciled>(kind: Kind<T>, objects: T[]): void {
  if (objects.length === 0) return;
  const columns = kind.columns.filter(({ wide }) => !wide);
  console.log();
  printTable([
    [kind.kind, ...columns.map(({ name }) => name)].map((name) => name.toUpperCase()),
    ...objects.map((object) => [object.metadata.name, ...columns.map(({ value }) => `${value(object) ?? "-"}`)]),
  ]);
  for (const object of objects) {
    const redundant = findCondition(object, "Redundant");
    const worries = [!isReady(object) && verdictOf(object).message, redundant?.status === "False" && redundant.message];
    for (const worry of worries) if (worry) console.log(`  ${object.metadata.name}: ${worry}`);
  }
}
