import { join } from "node:path";
import type { CephAccess } from "./client.ts";

/** Where a node keeps what belongs to Ceph. */
export function cephPaths(agentDir: string) {
  const root = join(agentDir, "ceph");
  return {
    root,
    conf: join(root, "ceph.conf"),
    keyring: join(root, "keyring"),
    /** The node's `CephAccess`, so that a new agent has it before it has heard from the API. */
    access: join(root, "access.json"),
    daemons: join(root, "daemons"),
    monitor: join(root, "monitor"),
    manager: join(root, "manager"),
    osd: (uuid: string) => join(root, `osd-${uuid}`),
  };
}

export const MONITOR_PORT = 3300;

export interface KeyringEntry {
  entity: string;
  key: string;
  caps?: Record<string, string>;
}

export const renderKeyring = (entries: KeyringEntry[]): string =>
  entries
    .flatMap(({ entity, key, caps = {} }) => [
      `[${entity}]\n`,
      `key = ${key}\n`,
      ...Object.entries(caps).map(([service, rights]) => `caps ${service} = "${rights}"\n`),
    ])
    .join("");

/** Ceph's manager loads every module that it finds, in use or not. Those that cannot be turned off are not listed. */
const UNUSED_MODULES =
  `alerts influx insights iostat localpool mirroring nfs osd_perf_query osd_support restful selftest
snap_schedule stats telegraf test_orchestrator zabbix`.split(/\s/);

/** Only what is needed before a quorum is here. A setting in this file could not be changed with `ceph config set`. */
export function renderConf(settings: {
  fsid: string | undefined;
  monitors: CephAccess["monitors"];
  /** Left out with an external Ceph. */
  address: string | undefined;
  keyring: string;
}): string {
  const { fsid, monitors, address, keyring } = settings;
  const ofDaemons = [
    "[mon]",
    `public_addr = ${address}`,
    'mgr_initial_modules = ""',
    "auth_allow_insecure_global_id_reclaim = false",
    // Each change of a map waits this long for others to join it. The default is a second.
    "paxos_propose_interval = 0.2",
    "[mgr]",
    `public_addr = ${address}`,
    `mgr_disabled_modules = ${UNUSED_MODULES.join(",")}`,
    "[osd]",
    `public_addr = ${address}`,
    `cluster_addr = ${address}`,
    // The steward places OSDs.
    "osd_crush_update_on_start = false",
    "osd_class_update_on_start = false",
  ];
  return [
    "# Skerry rewrites this file. Change settings with: ceph config set",
    "[global]",
    ...(fsid ? [`fsid = ${fsid}`] : []),
    `mon_host = ${monitors.map(({ address, port }) => (port ? `${address}:${port}` : address)).join(",")}`,
    "[client]",
    `keyring = ${JSON.stringify(keyring)}`,
    // Without a quorum, a client would wait five minutes.
    "client_mount_timeout = 10",
    ...(address ? ofDaemons : []),
    "",
  ].join("\n");
}
