import { isDeleting } from "../../../resources/definition/metadata.ts";
import { ABANDONED } from "../../../resources/node-removal.ts";
import { isClaimed, type OSD } from "../../../resources/osd.ts";
import { cephPoolName } from "../../../resources/pool.ts";
import { bytesOf } from "../../../resources/values/size.ts";
import type { Command } from "../rados.ts";
import type { Plan } from "./plan.ts";
import { hostOf, hostsFor, isIn, isServed, type MapOsd, roughly, ruleFor, type Survey } from "./survey.ts";

type Report = NonNullable<OSD["status"]["ceph"]>;

export interface OsdFacts {
  key: string | undefined;
  /** Ceph's word that no data rests on it. */
  safeToDestroy: boolean;
  /** An operator's word that the disk is gone for good. */
  abandoned: boolean;
  nodeAbandoned: boolean;
  /** The uuids of all OSDs that are deleted, or declared to hold no data. */
  leaving: string[];
}

/** CRUSH counts in Ti, in steps of 1/65536. */
const STEP = 1 / 65536;

export const entryOf = ({ metadata }: OSD, { map }: Survey): MapOsd | undefined =>
  map.osds.find(({ uuid }) => uuid === metadata.uid);

/** Why a pool on this OSD could not have so many copies without it and the others that leave, if one could not. */
function shortage(
  entry: MapOsd,
  copies: "size" | "min_size",
  survey: Survey,
  { leaving }: OsdFacts,
): string | undefined {
  const item = survey.tree.find(({ id }) => id === entry.osd);
  for (const deviceClass of item ? [undefined, item.device_class] : []) {
    const rule = survey.rules.find(({ rule_name }) => rule_name === ruleFor(deviceClass));
    const hosts = hostsFor(survey, deviceClass, leaving);
    const pool = survey.map.pools.find((one) => one.crush_rule === rule?.rule_id && one[copies] > hosts);
    if (!pool) continue;
    const name = pool.pool_name.slice(cephPoolName("").length);
    const wayOut = hosts > 0 ? `lower the Pool's ${copies === "size" ? "replicas" : "minReplicas"}` : "delete the Pool";
    return `Pool ${name} needs OSDs on ${pool[copies]} of the nodes, and would be left with ${hosts}. Add an OSD, or ${wayOut}`;
  }
  return undefined;
}

function placing({ spec, status }: OSD, entry: MapOsd, survey: Survey): Command[] {
  const item = survey.tree.find(({ id }) => id === entry.osd);
  const ids = [`${entry.osd}`];
  // Ceph refuses a number that looks whole.
  const weight = (bytesOf(status.disk?.size ?? "0Mi") / 2 ** 40) * spec.weight + STEP / 8;
  const wanted = spec.deviceClass ?? (status.disk?.rotational ? "hdd" : "ssd");
  const commands: Command[] = [];
  if (spec.state === "Out" && entry.in) commands.push({ prefix: "osd out", ids });
  // One that is down may be out by Ceph's own doing, so that its data is copied anew.
  if (spec.state === "In" && !entry.in && entry.up) commands.push({ prefix: "osd in", ids });
  // Data is placed on it only once it runs.
  if (!item && !entry.up) return commands;
  if (item?.device_class !== wanted) {
    if (item?.device_class) commands.push({ prefix: "osd crush rm-device-class", ids });
    commands.push({ prefix: "osd crush set-device-class", class: wanted, ids });
  }
  if (!item) {
    commands.push({ prefix: "osd crush add", id: entry.osd, weight, args: [`host=${spec.nodeName}`, "root=default"] });
  } else if (Math.abs((item.crush_weight ?? 0) - weight) > 2 * STEP) {
    commands.push({ prefix: "osd crush reweight", name: item.name, weight });
  }
  return commands;
}

/** How far a deleted OSD that is out has come, and what holds it. */
function emptying({ metadata, status }: OSD, entry: MapOsd, survey: Survey, facts: OsdFacts): Partial<Report> {
  const { groups } = survey;
  if (facts.safeToDestroy || entry.up_from === 0 || (facts.abandoned && !entry.up)) return { removal: "Empty" };
  if (!groups) return { removal: "Draining", problem: "waiting for Ceph's manager to tell where the data is" };
  const held = (problem: string) => ({ removal: "Held", problem }) as const;

  if (entry.up) {
    const own = groups.filter(({ acting }) => acting.includes(entry.osd));
    const moving = own.some((group) =>
      isIn(group, "backfilling", "backfill_wait", "recovering", "recovery_wait", "peering"),
    );
    const flag = survey.map.flags_set.find((name) => ["nobackfill", "norebalance", "norecover"].includes(name));
    if (flag && own.length > 0) return held(`the flag ${flag} keeps its data from moving; clear it`);
    if (own.some((group) => isIn(group, "backfill_toofull")))
      return held("the other OSDs have no room for its data; add an OSD");
    const homeless = own.filter(({ up, acting }) => !up.includes(entry.osd) && up.length < acting.length).length;
    if (homeless === 0 || moving) return { removal: "Draining" };
    return held(
      `${homeless} placement groups have no other OSD for this copy. Add an OSD, or lower the Pool's replicas`,
    );
  }

  const needy = groups.filter((group) => !isServed(group) || isIn(group, "recovery_unfound", "backfill_unfound"));
  const giveUp = `If the disk is lost for good, give up its data with: kubectl annotate osd ${metadata.name} ${ABANDONED}=true`;
  if (needy.length > 0) {
    return held(
      `it is down, and may have the only copies of ${needy.length} placement groups. Bring it back. ${giveUp}`,
    );
  }
  // Everything is served without it. A copy on a dead disk is no loss; one on a node that may come back would be.
  const servedWithout = !groups.some(({ acting }) => acting.includes(entry.osd));
  if (servedWithout && (status.disk?.state === "Failed" || facts.nodeAbandoned)) return { removal: "Empty" };
  return held(`it is down, and some data lacks a copy without it. Bring it back, or add an OSD. ${giveUp}`);
}

/** Undefined while Ceph has nothing to do with this OSD. */
export function planOsd(osd: OSD, survey: Survey, facts: OsdFacts): Plan<Report> | undefined {
  const { metadata, spec, status } = osd;
  const { generation } = metadata;
  const before = status.ceph;
  const entry = entryOf(osd, survey);
  if (!before && !isClaimed(osd)) return undefined;
  if (!entry && isDeleting(osd)) {
    const host = survey.tree.find(({ name, type }) => type === "host" && name === spec.nodeName);
    if (host && !host.children?.length)
      return { status: { ...before, generation }, commands: [{ prefix: "osd crush rm", name: host.name }] };
    return { status: { generation, id: before?.id, removal: "Removed" }, commands: [] };
  }
  if (!entry) {
    if (before?.id !== undefined) {
      const problem = `Ceph no longer has osd.${before.id}; delete this OSD, and make it again`;
      return { status: { generation, id: before.id, problem }, commands: [] };
    }
    const input = JSON.stringify({ cephx_secret: facts.key });
    return { status: { generation: 0 }, commands: facts.key ? [{ prefix: "osd new", uuid: metadata.uid, input }] : [] };
  }

  const fill = survey.fill?.find(({ id }) => id === entry.osd);
  const seen: Report = {
    generation,
    id: entry.osd,
    up: !!entry.up,
    in: !!entry.in,
    deviceClass: survey.tree.find(({ id }) => id === entry.osd)?.device_class,
    used: fill?.kb ? roughly(fill.kb_used * 1024) : before?.used,
    placementGroups: fill?.pgs ?? before?.placementGroups,
  };
  if (!isDeleting(osd)) {
    // With too few left, Ceph would stop serving the data that is still on it.
    const emptied = entry.up && entry.in && (spec.state === "Out" || spec.weight === 0);
    const problem = emptied ? shortage(entry, "min_size", survey, facts) : undefined;
    if (problem) return { status: { ...seen, problem }, commands: [] };
    const commands = placing(osd, entry, survey);
    const done = commands.length === 0 && hostOf(survey, entry.osd);
    return { status: { ...seen, generation: done ? generation : (before?.generation ?? 0) }, commands };
  }

  const ids = [`${entry.osd}`];
  if (before?.removal === "Empty") {
    const purge = { to: "manager", prefix: "osd purge", id: entry.osd, yes_i_really_mean_it: true } as const;
    return { status: { ...seen, removal: "Empty" }, commands: [entry.up ? { prefix: "osd down", ids } : purge] };
  }
  const dead = status.disk?.state === "Failed" || facts.nodeAbandoned;
  const problem = entry.up && entry.in && !dead ? shortage(entry, "size", survey, facts) : undefined;
  if (problem) return { status: { ...seen, removal: "Held", problem }, commands: [] };
  // It was taken out while it was down, and a pool cannot serve without it.
  if (entry.up && !entry.in && !dead && !facts.safeToDestroy && shortage(entry, "min_size", survey, facts)) {
    return { status: { ...seen, removal: "Draining" }, commands: [{ prefix: "osd in", ids }] };
  }
  if (entry.in) return { status: { ...seen, removal: "Draining" }, commands: [{ prefix: "osd out", ids }] };
  // Only its peers tell of a daemon that has died, and it may have none.
  if (entry.up && dead) {
    return { status: { ...seen, removal: "Draining" }, commands: [{ prefix: "osd down", ids }] };
  }
  return { status: { ...seen, ...emptying(osd, entry, survey, facts) }, commands: [] };
}
