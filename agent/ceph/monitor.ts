import { mkdir, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { exists, publish, readText, writeAtomically } from "../../runtime/files.ts";
import type { Run } from "../../runtime/process.ts";
import { cephPaths, MONITOR_PORT, renderKeyring } from "./config.ts";

export interface MonitorSeed {
  name: string;
  fsid: string;
  keys: { monitor: string; admin: string };
  peers: { name: string; address: string }[];
}

/**
 * Whom a new monitor's store names. With itself among them, it can found a cluster. Without, it can only join one and
 * take over its data, so once Ceph has had a quorum, a lost store never leads to an empty cluster.
 */
export function peersOf(name: string, founders: MonitorSeed["peers"], monitors: MonitorSeed["peers"] | undefined) {
  return monitors ? monitors.filter((each) => each.name !== name) : founders;
}

/** The Ceph to which this node's monitor store belongs, if it has one. */
export async function monitorStoreOf(dir: string): Promise<string | undefined> {
  const { monitor } = cephPaths(dir);
  return (await exists(monitor)) ? ((await readText(join(monitor, "skerry-fsid"))) ?? "") : undefined;
}

export async function makeMonitorStore({ name, fsid, keys, peers }: MonitorSeed, dir: string, run: Run): Promise<void> {
  const paths = cephPaths(dir);
  const draft = `${paths.monitor}.draft`;
  const [store, keyring, monmap] = [join(draft, "store"), join(draft, "keyring"), join(draft, "monmap")];
  await rm(draft, { recursive: true, force: true });
  await mkdir(store, { recursive: true, mode: 0o700 });
  const everything = Object.fromEntries(["mon", "mgr", "osd", "mds"].map((service) => [service, "allow *"]));
  const entries = [
    { entity: "mon.", key: keys.monitor, caps: { mon: "allow *" } },
    { entity: "client.admin", key: keys.admin, caps: everything },
  ];
  await writeFile(keyring, renderKeyring(entries), { mode: 0o600 });
  const members = peers.flatMap(({ name, address }) => [
    "--addv",
    name,
    `[v2:${address}:${MONITOR_PORT},v1:${address}:6789]`,
  ]);
  await run("monmaptool", ["--create", "--fsid", fsid, ...members, monmap]);
  const flags = ["--conf", paths.conf, "--id", name, "--mon-data", store, "--monmap", monmap, "--keyring", keyring];
  await run("ceph-mon", ["--mkfs", ...flags], { tied: true });
  await writeAtomically(join(store, "skerry-fsid"), fsid);
  await publish(store, paths.monitor);
  await rm(draft, { recursive: true });
}
