import type { OSD } from "../../resources/osd.ts";
import type { PlacementGroup, Survey } from "./steward/survey.ts";

/** The OSD with this number, on the node of the next number, as it is once it runs. */
export const osdSample = (id: number, change: { [P in "metadata" | "spec" | "status"]?: Partial<OSD[P]> } = {}): OSD =>
  ({
    metadata: { name: `disk-${id}`, uid: `uuid-${id}`, generation: 1, ...change.metadata },
    spec: { nodeName: `n${id + 1}`, device: "/dev/disk/by-id/a", weight: 1, state: "In", wipe: false, ...change.spec },
    status: { disk: { state: "Formatted", size: "1Ti" }, ceph: { generation: 1, id }, ...change.status },
  }) as OSD;

export const DELETED = { deletionTimestamp: "2026-01-01T00:00:00Z" };

export const groupOn = (acting: number[], state = "active+clean"): PlacementGroup => ({
  pgid: "1.0",
  state,
  up: acting,
  acting,
});

/** A healthy Ceph with a monitor and an OSD on each node, and the pool of the Pool "fast". */
export function surveySample(nodes: number, size = Math.min(nodes, 3)): Survey {
  const ids = Array.from({ length: nodes }, (_, id) => id);
  const names = ids.map((id) => `n${id + 1}`);
  const mons = names.map((name) => ({ name, public_addrs: { addrvec: [{ addr: "10.0.0.1:3300" }] } }));
  const settings = {
    crush_rule: 1,
    pg_num: 1,
    flags_names: "nodelete",
    quota_max_bytes: 0,
    application_metadata: { rbd: {} },
  };
  return {
    quorum: { quorum_names: names, monmap: { fsid: "fsid", mons } },
    status: { health: { status: "HEALTH_OK", checks: {} }, mgrmap: { available: true } },
    map: {
      flags_set: [],
      crush_node_flags: {},
      osds: ids.map((osd) => ({ osd, uuid: `uuid-${osd}`, up: 1, in: 1, up_from: 5 })),
      pools: [{ pool: 1, pool_name: "skerry-fast", size, min_size: Math.min(size, 2), ...settings }],
    },
    tree: ids.flatMap((id) => [
      { id: -2 - id, name: `n${id + 1}`, type: "host", children: [id] },
      { id, name: `osd.${id}`, type: "osd", crush_weight: 1, device_class: "ssd" },
    ]),
    rules: [{ rule_id: 1, rule_name: "skerry" }],
    usage: {
      stats: { total_bytes: 0, total_used_raw_bytes: 0 },
      pools: [{ id: 1, name: "skerry-fast", stats: { objects: 0, stored: 0, max_avail: 2 ** 40 } }],
    },
    groups: [groupOn(ids.slice(0, size))],
    fill: [],
  };
}
