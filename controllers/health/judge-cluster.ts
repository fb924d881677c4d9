import type { Cluster } from "../../resources/cluster.ts";
import { findCondition } from "../../resources/definition/conditions.ts";
import type { Fault } from "../../resources/health.ts";
import type { Node } from "../../resources/node.ts";
import { PROTECTED } from "../../resources/placement.ts";
import { some } from "../../resources/values/lists.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import type { Instant } from "../../runtime/clock.ts";
import { cephObstacle } from "../ceph/health.ts";
import { acknowledge, acknowledgementsFor, lapseTimes } from "./acknowledge.ts";
import { type Deduction, dueTimes, score } from "./score.ts";
import { graceTimes, vmDeductions } from "./vms.ts";

export interface ClusterFacts {
  cluster: Cluster;
  nodes: Node[];
  /** The VMs that are on no node. Those that are Ready may be left out. */
  unplaced: VirtualMachine[];
}

/** A fault of nodes is shared out over no more than this many, or a large cluster would hide a dead node. */
const WIDEST_SPREAD = 10;
const MOST_CEPH_REASONS = 10;

/** One deduction for each fault that any node has. */
function ofNodes(nodes: Node[]): Deduction[] {
  const byName = new Map<string, (Fault & { node: string })[]>();
  for (const { metadata, status } of nodes) {
    for (const fault of status.health?.faults ?? []) {
      const found = byName.get(fault.name) ?? [];
      found.push({ ...fault, node: metadata.name });
      byName.set(fault.name, found);
    }
  }
  return [...byName].map(([name, all]) => {
    const open = all.filter(({ acknowledged }) => !acknowledged);
    const counted = open.length > 0 ? open : all;
    const each = counted.map(({ points }) => points);
    const mean = each.reduce((sum, points) => sum + points, 0) / nodes.length;
    const where = some(counted.map(({ node }) => node).sort());
    return {
      name,
      points: Math.ceil(Math.max(mean, Math.max(...each) / WIDEST_SPREAD)),
      message: counted.length === 1 ? `${where}: ${counted[0]?.message}` : `on ${where}`,
      acknowledged: open.length === 0,
      unconfirmed: counted.every(({ unconfirmed }) => unconfirmed),
    };
  });
}

function ofCeph(cluster: Cluster): Deduction[] {
  const obstacle = cephObstacle(cluster);
  if (obstacle) {
    const expected = obstacle.reason === "NoCeph" || obstacle.reason === "StartingCeph";
    return expected ? [] : [{ name: "ceph-unavailable", points: 50, message: obstacle.message }];
  }
  const { health, reasons = [] } = cluster.status.ceph ?? {};
  // Ceph's own words count objects, and so change every few seconds.
  const reports = (what: string) => `Ceph reports ${what}. See: kubectl skerry storage`;
  const codes = new Set(reasons.slice(0, MOST_CEPH_REASONS).map(({ code }) => code.replace(/\W/g, "_").slice(0, 64)));
  return [
    ...(health === "Error" ? [{ name: "ceph-error", points: 40, message: reports("an error") }] : []),
    ...[...codes].map((code) => ({ name: `ceph/${code}`, points: 5, message: reports(code) })),
  ];
}

function ofRedundancy(cluster: Cluster): Deduction[] {
  const kept = findCondition(cluster, PROTECTED);
  return kept?.status === "False" ? [{ name: "n-plus-one", points: 20, message: kept.message }] : [];
}

/** The Cluster's health, and the instants at which to judge it again. */
export function judgeCluster({ cluster, nodes, unplaced }: ClusterFacts, now: Instant) {
  const own = [
    ...ofCeph(cluster),
    ...ofRedundancy(cluster),
    ...vmDeductions("vm-unplaced", "on no node", unplaced, now),
  ];
  const given = acknowledgementsFor(undefined, cluster, now);
  const health = score([...acknowledge(own, given), ...ofNodes(nodes)], cluster.status.health, now);
  return { health, due: [...dueTimes(health), ...lapseTimes(given), ...graceTimes(unplaced)] };
}
