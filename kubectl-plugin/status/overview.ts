import { Cluster } from "../../resources/cluster.ts";
import { ResourceQuota } from "../../resources/core/resource-quota.ts";
import { findCondition, isReady, type Reconciled } from "../../resources/definition/conditions.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { FULL_SCORE } from "../../resources/health.ts";
import { Network } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import { PROTECTED } from "../../resources/placement.ts";
import { Pool } from "../../resources/pool.ts";
import { some } from "../../resources/values/lists.ts";
import { bytesOf } from "../../resources/values/size.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { Volume } from "../../resources/volume.ts";
import type { Readable } from "../readable.ts";
import { limitsOf } from "../why/chain.ts";
import { percent, roughly } from "../words.ts";

type Sight = Pick<Readable, "all">;

const readyOf = (objects: Reconciled[]) =>
  objects.length > 0 && `${objects.filter(isReady).length} of ${objects.length} ready`;
const roughSize = (size: string | undefined) => roughly(size ? bytesOf(size) : undefined);

function nodesLine(nodes: Node[]): string | false {
  const sum = (of: (status: Node["status"]) => number | undefined) =>
    nodes.filter(isReady).reduce((total, { status }) => total + (of(status) ?? 0), 0);
  const [cpus, memory] = [sum((one) => one.capacity?.cpus), sum((one) => one.capacity && bytesOf(one.capacity.memory))];
  const cpu = percent(
    sum((one) => one.usage?.cpuMillis),
    cpus * 1000,
  );
  const used = percent(
    sum((one) => one.usage && bytesOf(one.usage.memory)),
    memory,
  );
  const use = cpus > 0 ? `; in use: ${cpu} of ${cpus} CPUs, ${used} of ${roughly(memory)}` : "";
  return nodes.length > 0 && `${readyOf(nodes)}${use}`;
}

function vmsLine(vms: VirtualMachine[]): string {
  const counts = new Map<string, number>();
  for (const { status } of vms) counts.set(status.phase, (counts.get(status.phase) ?? 0) + 1);
  const commonestFirst = [...counts].sort(([, a], [, b]) => b - a);
  return commonestFirst.map(([phase, count]) => `${count} ${phase}`).join(", ") || "none";
}

/** A line for each topic of which the caller may read something. `others` are counted under their own names. */
export function overviewOf(sight: Sight, others: Kind[], maySeeVms: boolean): [topic: string, line: string][] {
  const [cluster] = sight.all(Cluster);
  const { health, primary, ceph } = cluster?.status ?? {};
  const kept = cluster && findCondition(cluster, PROTECTED);
  const pools = sight
    .all(Pool)
    .map(({ metadata, status: { available, capacity } }) =>
      capacity ? `${metadata.name} has ${roughSize(available)} of ${roughSize(capacity)} free` : metadata.name,
    );
  const quotas = sight.all(ResourceQuota);
  const inOneNamespace = new Set(quotas.map(({ metadata }) => metadata.namespace)).size === 1 && !cluster;
  const lines: [string, string | false | undefined][] = [
    [
      "Cluster",
      cluster && `health ${health?.score ?? "?"} of ${FULL_SCORE}; the primary is ${primary ?? "not elected"}`,
    ],
    ["Nodes", nodesLine(sight.all(Node))],
    ["N+1", kept && (kept.status === "False" ? "does not hold" : kept.message)],
    [
      "Ceph",
      ceph && `${ceph.health}${ceph.capacity ? `; ${roughSize(ceph.used)} of ${roughSize(ceph.capacity)} used` : ""}`,
    ],
    ["Pools", some(pools)],
    ["Networks", readyOf(sight.all(Network))],
    ["VMs", maySeeVms && vmsLine(sight.all(VirtualMachine))],
    ["Volumes", readyOf(sight.all(Volume))],
    ...others.map((kind): [string, string | false] => [
      kind.kind + kind.plural.slice(kind.kind.length),
      readyOf(sight.all(kind) as Reconciled[]),
    ]),
    [
      "Quota",
      inOneNamespace &&
        quotas
          .flatMap(limitsOf)
          .map(({ text }) => text)
          .join(", "),
    ],
  ];
  return lines.flatMap(([topic, line]) => (line ? [[topic, line]] : []));
}
