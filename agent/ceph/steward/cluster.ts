import type { Cluster } from "../../../resources/cluster.ts";
import { isDeleting } from "../../../resources/definition/metadata.ts";
import type { Node } from "../../../resources/node.ts";
import { monitorObstacle } from "../../../resources/node-removal.ts";
import type { Command } from "../rados.ts";
import type { Plan } from "./plan.ts";
import { roughly, type Survey } from "./survey.ts";

type Report = NonNullable<Cluster["status"]["ceph"]>;

const HEALTH: Record<string, Report["health"]> = { HEALTH_OK: "OK", HEALTH_WARN: "Warning", HEALTH_ERR: "Error" };

function monitorsIn({ quorum }: Survey): NonNullable<Report["monitors"]> {
  return quorum.monmap.mons
    .map(({ name, public_addrs }) => {
      const [, address = "", port] = /^\[?(.*?)\]?:(\d+)$/.exec(public_addrs.addrvec[0]?.addr ?? "") ?? [];
      return { name, address, port: Number(port), inQuorum: quorum.quorum_names.includes(name) };
    })
    .sort((a, b) => a.name.localeCompare(b.name));
}

/** Clears only the marks that Skerry has set, so one that an operator sets with `ceph` stays. */
function follow(wanted: string[], recorded: string[] = [], isSet: (name: string) => boolean) {
  const clear = recorded.filter((name) => !wanted.includes(name) && isSet(name));
  return { set: wanted.filter((name) => !isSet(name)), clear, recorded: [...wanted, ...clear].sort() };
}

export function planCluster(cluster: Cluster, nodes: Node[], survey: Survey): Plan<Report> {
  const { status, map, tree, usage, quorum } = survey;
  const monitors = monitorsIn(survey);
  const report: Report = {
    health: HEALTH[status.health.status] ?? "Error",
    reasons: Object.entries(status.health.checks)
      .filter(([, { muted }]) => !muted)
      .sort(([, a], [, b]) => a.severity.localeCompare(b.severity))
      .map(([code, { summary }]) => ({ code, message: summary.message })),
    fsid: quorum.monmap.fsid,
    monitors,
    capacity: roughly(usage.stats.total_bytes),
    used: roughly(usage.stats.total_used_raw_bytes),
  };
  if (cluster.spec.ceph?.external) return { status: report, commands: [] };

  const before = cluster.status.ceph;
  const flags = follow(cluster.spec.ceph?.flags ?? [], before?.flags, (flag) => map.flags_set.includes(flag));
  const cordoned = nodes
    .filter(
      ({ spec, metadata }) =>
        spec.unschedulable && tree.some(({ name, type }) => type === "host" && name === metadata.name),
    )
    .map(({ metadata }) => metadata.name);
  const noout = follow(cordoned, before?.nooutNodes, (host) => !!map.crush_node_flags[host]?.includes("noout"));
  const leaving = monitors.find(({ name, inQuorum }) => {
    const node = nodes.find(({ metadata }) => metadata.name === name);
    return (node ? isDeleting(node) : !inQuorum) && !monitorObstacle(name, monitors);
  });
  const commands: Command[] = [
    ...flags.set.map((key) => ({ prefix: "osd set", key })),
    ...flags.clear.map((key) => ({ prefix: "osd unset", key })),
    ...noout.set.map((host) => ({ prefix: "osd set-group", flags: "noout", who: [host] })),
    ...noout.clear.map((host) => ({ prefix: "osd unset-group", flags: "noout", who: [host] })),
    ...(leaving ? [{ prefix: "mon remove", name: leaving.name }] : []),
  ];
  return { status: { ...report, flags: flags.recorded, nooutNodes: noout.recorded }, commands };
}
