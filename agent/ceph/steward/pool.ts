import { isDeleting } from "../../../resources/definition/metadata.ts";
import { ABANDONED } from "../../../resources/node-removal.ts";
import { cephPoolName, type Pool } from "../../../resources/pool.ts";
import { bytesOf } from "../../../resources/values/size.ts";
import type { Command } from "../rados.ts";
import { deletePool, type Plan } from "./plan.ts";
import { hostsFor, isIn, type MapPool, roughly, ruleFor, type Survey } from "./survey.ts";

type Report = Pick<Pool["status"], "ceph" | "problem" | "capacity" | "available" | "used">;

export interface PoolFacts {
  /** How many nodes could have OSDs. */
  nodes: number;
  /** Of a Pool that is emptied: the RBD images in it that are not Skerry's copies of Images. */
  strangers: string[] | undefined;
}

export const poolIn = ({ metadata }: Pool, { map }: Survey): MapPool | undefined =>
  map.pools.find(({ pool_name }) => pool_name === cephPoolName(metadata.name));

function ruleCommands(pool: Pool, { rules }: Survey): Command[] {
  if (rules.some(({ rule_name }) => rule_name === ruleFor(pool.spec.deviceClass))) return [];
  const rule = { name: ruleFor(pool.spec.deviceClass), root: "default", type: "host", class: pool.spec.deviceClass };
  return [{ prefix: "osd crush rule create-replicated", ...rule }];
}

function lackOfHosts({ spec }: Pool, hosts: number, needed: number): string | undefined {
  if (hosts >= needed) return undefined;
  const osds = spec.deviceClass ? `OSDs of class ${spec.deviceClass}` : "OSDs";
  const wayOut = hosts > 0 ? "add some, or lower spec.minReplicas" : "add some";
  return `it needs ${osds} on ${needed === 1 ? "a node" : `${needed} nodes`}, and has them on ${hosts}; ${wayOut}`;
}

function creation(pool: Pool, survey: Survey, facts: PoolFacts): Plan<Report> {
  const { replicas = 3, minReplicas = 2 } = pool.spec;
  const hosts = hostsFor(survey, pool.spec.deviceClass);
  const problem = lackOfHosts(pool, hosts, Math.max(Math.min(minReplicas, facts.nodes), 1));
  if (problem) return { status: { ceph: pool.status.ceph, problem }, commands: [] };
  const create = {
    prefix: "osd pool create",
    pool: cephPoolName(pool.metadata.name),
    pool_type: "replicated",
    rule: ruleFor(pool.spec.deviceClass),
    size: Math.min(replicas, hosts),
    autoscale_mode: "on",
  };
  return { status: { ceph: { generation: 0 } }, commands: [...ruleCommands(pool, survey), create] };
}

function deletion({ metadata, status }: Pool, { pool_name: pool }: MapPool, { strangers }: PoolFacts): Plan<Report> {
  const { ceph } = status;
  if (!strangers) {
    const giveUp = `If its OSDs are lost for good: kubectl annotate pool ${metadata.name} ${ABANDONED}=true`;
    return { status: { ceph, problem: `what it holds cannot be listed. ${giveUp}` }, commands: [] };
  }
  if (strangers.length > 0) {
    const problem = `Ceph's pool ${pool} still has RBD images that are no Volume, such as ${strangers[0]}; remove them with rbd`;
    return { status: { ceph, problem }, commands: [] };
  }
  const commands = [{ prefix: "osd pool set", pool, var: "nodelete", val: "false" }, deletePool(pool)];
  return { status: { ceph }, commands };
}

function upkeep(pool: Pool, have: MapPool, survey: Survey): Plan<Report> {
  const { metadata, spec, status } = pool;
  const { replicas = 3, minReplicas = 2 } = spec;
  const { pool_name: name, pool: id } = have;
  const set = (setting: string, value: unknown) => ({
    prefix: "osd pool set",
    pool: name,
    var: setting,
    val: `${value}`,
    yes_i_really_mean_it: true,
  });
  const groups = survey.groups?.filter(({ pgid }) => pgid.startsWith(`${id}.`));
  const flags = have.flags_names.split(",");
  const hosts = hostsFor(survey, pool.spec.deviceClass);
  const quota = spec.quota ? bytesOf(spec.quota) : 0;

  // Copies are added as nodes come, and never given up because one has gone.
  const size = Math.min(replicas, Math.max(hosts, have.size));
  // To need a copy that is yet to be made would stop the guests.
  const made = groups?.length ? groups.reduce((least, { acting }) => Math.min(least, acting.length), size) : 0;
  const minSize = Math.min(minReplicas, size, Math.max(have.min_size, made));
  const changesClass =
    survey.rules.find(({ rule_id }) => rule_id === have.crush_rule)?.rule_name !== ruleFor(pool.spec.deviceClass);
  const problem = changesClass ? lackOfHosts(pool, hosts, size) : undefined;
  const commands: Command[] = [
    ...("rbd" in have.application_metadata ? [] : [{ prefix: "osd pool application enable", pool: name, app: "rbd" }]),
    ...(flags.includes("nodelete") ? [] : [set("nodelete", true)]),
    ...(changesClass && !problem
      ? [...ruleCommands(pool, survey), set("crush_rule", ruleFor(pool.spec.deviceClass))]
      : []),
    // Setting the size resets the least size.
    ...(size === have.size ? [] : [set("size", size)]),
    ...(size === have.size && minSize === have.min_size ? [] : [set("min_size", minSize)]),
    ...(quota === have.quota_max_bytes
      ? []
      : [{ prefix: "osd pool set-quota", pool: name, field: "max_bytes", val: `${quota}` }]),
  ];

  const { stored = 0, max_avail = 0 } = survey.usage.pools.find((one) => one.id === id)?.stats ?? {};
  const available = quota ? Math.max(Math.min(max_avail, quota - stored), 0) : max_avail;
  const serving = groups?.filter(
    (group) => isIn(group, "active", "peering", "activating") && !isIn(group, "stale", "creating"),
  );
  const known = groups?.length && survey.usage.pools.some((one) => one.id === id);
  const ceph = {
    generation:
      commands.length === 0 && (known || status.capacity) ? metadata.generation : (status.ceph?.generation ?? 0),
    id,
    replicas: have.size,
    minReplicas: have.min_size,
    placementGroups: have.pg_num,
    degraded: groups?.filter((group) => isIn(group, "degraded", "undersized")).length ?? status.ceph?.degraded,
    unavailable: groups && serving ? groups.length - serving.length : status.ceph?.unavailable,
    full: flags.includes("full_quota") ? ("Quota" as const) : flags.includes("full") ? ("Disks" as const) : undefined,
  };
  const sizes = known
    ? {
        used: roughly(stored),
        available: roughly(available),
        capacity: roughly(Math.min(stored + max_avail, quota || Number.POSITIVE_INFINITY)),
      }
    : {};
  return { status: { ceph, problem, ...sizes }, commands };
}

export function planPool(pool: Pool, survey: Survey, facts: PoolFacts): Plan<Report> {
  const { ceph, emptied } = pool.status;
  const name = cephPoolName(pool.metadata.name);
  const have = poolIn(pool, survey);
  const stuck = (problem: string) => ({ status: { ceph, problem }, commands: [] });
  const ours = have && ceph && (ceph.id ?? have.pool) === have.pool ? have : undefined;
  if (ours) return emptied ? deletion(pool, ours, facts) : upkeep(pool, ours, survey);
  if (isDeleting(pool)) return { status: { ceph: ceph && { ...ceph, removed: true } }, commands: [] };
  if (have) return stuck(`Ceph has a pool ${name} that this Pool did not make; give this one another name`);
  if (ceph?.id !== undefined) return stuck(`Ceph no longer has the pool ${name}; delete this Pool, and make it again`);
  return creation(pool, survey, facts);
}
