import { formatSize, Mi } from "../../../resources/values/size.ts";
import type { Command, Monitors } from "../rados.ts";

// What Ceph answers, under its own names, and only as much as the steward reads.

export interface MapOsd {
  osd: number;
  uuid: string;
  up: 0 | 1;
  in: 0 | 1;
  /** Zero until it has been up. */
  up_from: number;
}

export interface MapPool {
  pool: number;
  pool_name: string;
  size: number;
  min_size: number;
  crush_rule: number;
  pg_num: number;
  flags_names: string;
  quota_max_bytes: number;
  application_metadata: Record<string, unknown>;
}

/** An OSD has an id from 0 up, and a bucket a negative one. */
export interface CrushItem {
  id: number;
  name: string;
  type: string;
  children?: number[];
  crush_weight?: number;
  device_class?: string;
}

export interface PlacementGroup {
  pgid: string;
  state: string;
  up: number[];
  acting: number[];
}

export interface Survey {
  quorum: {
    quorum_names: string[];
    monmap: { fsid: string; mons: { name: string; public_addrs: { addrvec: { addr: string }[] } }[] };
  };
  status: {
    health: {
      status: string;
      checks: Record<string, { severity: string; muted?: boolean; summary: { message: string } }>;
    };
    mgrmap: { available: boolean };
  };
  map: { flags_set: string[]; crush_node_flags: Record<string, string[]>; osds: MapOsd[]; pools: MapPool[] };
  tree: CrushItem[];
  rules: { rule_id: number; rule_name: string }[];
  usage: {
    stats: { total_bytes: number; total_used_raw_bytes: number };
    pools: { id: number; name: string; stats: { objects: number; stored: number; max_avail: number } }[];
  };
  /** These two come from the manager, and are missing while there is none. */
  groups?: PlacementGroup[] | undefined;
  fill?: { id: number; kb: number; kb_used: number; pgs: number }[] | undefined;
}

export const ask = async <T>(rados: Pick<Monitors, "send">, command: Command): Promise<T> =>
  // Ceph writes the share of nothing as a bare nan or inf.
  JSON.parse((await rados.send(command)).replace(/(?<=":)-?(nan|inf)\b/g, "0"));

export async function surveyCeph(rados: Monitors): Promise<Survey> {
  const survey: Survey = {
    quorum: await ask(rados, { prefix: "quorum_status" }),
    status: await ask(rados, { prefix: "status" }),
    map: await ask(rados, { prefix: "osd dump" }),
    tree: (await ask<{ nodes: CrushItem[] }>(rados, { prefix: "osd tree" })).nodes,
    rules: await ask(rados, { prefix: "osd crush rule dump" }),
    usage: await ask(rados, { prefix: "df" }),
  };
  if (!survey.status.mgrmap.available) return survey;
  try {
    const dump = { to: "manager", prefix: "pg dump", dumpcontents: ["pgs_brief"] } as const;
    const { pg_ready, pg_stats = [] } = await ask<{ pg_ready: boolean; pg_stats?: PlacementGroup[] }>(rados, dump);
    const { nodes } = await ask<{ nodes: Survey["fill"] }>(rados, { to: "manager", prefix: "osd df" });
    // A manager that has just taken over knows nothing until the OSDs have reported.
    return pg_ready ? { ...survey, groups: pg_stats, fill: nodes } : survey;
  } catch {
    return survey;
  }
}

export const isIn = ({ state }: PlacementGroup, ...states: string[]): boolean =>
  state.split("+").some((one) => states.includes(one));

export const isServed = (group: PlacementGroup): boolean => isIn(group, "active") && !isIn(group, "stale");

export const hostOf = ({ tree }: Survey, id: number): string | undefined =>
  tree.find(({ type, children }) => type === "host" && children?.includes(id))?.name;

/** The name of the CRUSH rule that puts each copy on another node. */
export const ruleFor = (deviceClass: string | undefined): string => (deviceClass ? `skerry-${deviceClass}` : "skerry");

/** How many nodes can take a copy, not counting the OSDs with the uuids in `without`. */
export function hostsFor({ tree, map }: Survey, deviceClass: string | undefined, without: string[] = []): number {
  const taking = new Set(map.osds.filter((one) => one.in && !without.includes(one.uuid)).map(({ osd }) => osd));
  const fit = new Set(
    tree
      .filter(({ id, crush_weight }) => taking.has(id) && crush_weight)
      .filter(({ device_class }) => !deviceClass || device_class === deviceClass)
      .map(({ id }) => id),
  );
  return tree.filter(({ type, children }) => type === "host" && children?.some((id) => fit.has(id))).length;
}

/** To about one part in a hundred, or every write of a guest would become one to the API. */
export function roughly(bytes: number): string {
  const step = Math.max(2 ** Math.floor(Math.log2(bytes / 64)), Mi);
  return formatSize(Math.round(bytes / step) * step);
}
