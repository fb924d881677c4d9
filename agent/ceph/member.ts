import { mkdir, readlink, rm, symlink } from "node:fs/promises";
import { networkInterfaces } from "node:os";
import { dirname, join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { cephSecret, nodeSecret, valueIn } from "../../resources/ceph.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { Secret } from "../../resources/core/secret.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { OSD } from "../../resources/osd.ts";
import { isHostIn, subnetOf } from "../../resources/values/subnet.ts";
import { ApiError } from "../../runtime/api-error.ts";
import type { Client } from "../../runtime/client.ts";
import { seconds } from "../../runtime/clock.ts";
import { hasCode, messageOf } from "../../runtime/errors.ts";
import { exists, readText, writeAtomically } from "../../runtime/files.ts";
import { requirePrograms } from "../../runtime/programs.ts";
import { type Context, reconciler, watch } from "../../runtime/reconciler.ts";
import { Unreachable } from "../../runtime/transport.ts";
import type { Host } from "../host.ts";
import type { CephAccess } from "./client.ts";
import { cephPaths, MONITOR_PORT, renderConf, renderKeyring } from "./config.ts";
import type { Daemons } from "./daemons.ts";
import { makeMonitorStore, monitorStoreOf, peersOf } from "./monitor.ts";
import { daemonOf } from "./osds.ts";

const SYSTEM_CONF = "/etc/ceph/ceph.conf";

export const adminOf = ({ spec }: Cluster): string => spec.ceph?.external?.user ?? "admin";

function storageAddress({ spec }: Cluster, clusterAddress: string): string {
  const network = spec.ceph?.network;
  if (!network) return clusterAddress;
  const floating = Object.values(spec.floatingAddresses ?? {});
  const own = Object.values(networkInterfaces()).flatMap((all) => all?.filter(({ family }) => family === "IPv4") ?? []);
  const found = own.find(({ address }) => isHostIn(subnetOf(network), address) && !floating.includes(address));
  if (!found) throw new Error(`it has no address in the storage network ${network}; give it one`);
  return found.address;
}

function monitorsOf({ spec, status }: Cluster): CephAccess["monitors"] {
  const seen =
    status.ceph?.monitors ?? status.cephSetup?.founders?.map((one) => ({ ...one, port: MONITOR_PORT })) ?? [];
  const named = spec.ceph?.external?.monitors.filter((one) => !seen.some(({ address }) => address === one.address));
  return [...seen, ...(named ?? [])].map(({ address, port }) => ({ address, ...(port && { port }) }));
}

/** The keys that only coordinators have. */
async function coordinatorKeys({ spec }: Cluster, client: Client) {
  const name = spec.ceph?.external?.secretName;
  const secret = await client.find(Secret, name ? { namespace: SYSTEM_NAMESPACE, name } : cephSecret);
  const admin = valueIn(secret, name ? "key" : "admin");
  if (admin && /^[A-Za-z0-9+/]{38}==$/.test(admin)) return { admin, monitor: valueIn(secret, "monitor") ?? "" };
  const wayOut = name ? '; put what "ceph auth get-key" prints under "key" there' : "";
  throw new Error(`there is no Secret ${SYSTEM_NAMESPACE}/${name ?? cephSecret.name} with a key of Ceph${wayOut}`);
}

async function put(path: string, content: string, mode: number): Promise<void> {
  if ((await readText(path)) === content) return;
  await mkdir(dirname(path), { recursive: true });
  await writeAtomically(path, content, mode);
}

/** Makes `ceph` and `rbd` work as they are, unless the node has a configuration of someone else's. */
async function offerConf(conf: string): Promise<void> {
  if (!(await exists(dirname(SYSTEM_CONF))) || (await exists(SYSTEM_CONF))) return;
  const target = await readlink(SYSTEM_CONF).catch(() => "");
  // The link of a Skerry whose data folder has gone.
  if (target.endsWith(cephPaths("/agent").conf)) await rm(SYSTEM_CONF);
  await symlink(conf, SYSTEM_CONF).catch((error) => {
    if (!hasCode(error, "EEXIST", "EROFS")) throw error;
  });
}

/** What of the Cluster matters to a node. Its use and health change all the time, and every node watches it. */
const essence = (cluster: Cluster | undefined) =>
  cluster && [cluster.spec.ceph, cluster.status.cephSetup, cluster.status.ceph?.monitors];

/** Gives this node its configuration and keys, and a coordinator its monitor and manager. */
export function cephMember(daemons: Daemons, nodeName: string) {
  type World = Context & Host;

  async function runMonitor(cluster: Cluster, keys: { monitor: string; admin: string }, { dir, run, mirror }: World) {
    const paths = cephPaths(dir);
    const { fsid = "", founders = [] } = cluster.status.cephSetup ?? {};
    const store = await monitorStoreOf(dir);
    if (store === undefined) {
      // The mirror may not yet show that Ceph has had a quorum.
      const monitors = (await mirror.client.get(Cluster, cluster.metadata)).status.ceph?.monitors;
      const peers = peersOf(nodeName, founders, monitors);
      if (peers.length === 0)
        throw new Error(`${paths.monitor}, the store of Ceph's only monitor, is gone; restore it`);
      await makeMonitorStore({ name: nodeName, fsid, keys, peers }, dir, run);
    } else if (store !== fsid) {
      throw new Error(`${paths.monitor} belongs to another Ceph, ${store}; move it away if that one is not needed`);
    }
    await daemons.keep("monitor", ["ceph-mon", "--conf", paths.conf, "--id", nodeName, "--mon-data", paths.monitor]);
  }

  async function runManager(key: string, { dir }: World) {
    const { conf, manager } = cephPaths(dir);
    await put(join(manager, "keyring"), renderKeyring([{ entity: `mgr.${nodeName}`, key }]), 0o600);
    await daemons.keep("manager", ["ceph-mgr", "--conf", conf, "--id", nodeName, "--mgr-data", manager]);
  }

  /** False while something is yet to come. */
  async function takePart(node: Node, cluster: Cluster, address: string | undefined, world: World): Promise<boolean> {
    const { mirror, dir, ceph } = world;
    const paths = cephPaths(dir);
    const coordinator = node.spec.role === "Coordinator";
    const ownDaemons = coordinator && !cluster.spec.ceph?.external;
    await requirePrograms("Ceph", {
      rbd: "ceph-common",
      ...(ownDaemons && { "ceph-mon": "ceph-mon", monmaptool: "ceph-base", "ceph-mgr": "ceph-mgr" }),
    });
    const monitors = monitorsOf(cluster);
    if (monitors.length === 0) return true;
    const secret = await mirror.client.find(Secret, nodeSecret(node.metadata.uid));
    const [user, key, managerKey] = ["user", "client", "manager"].map((name) => valueIn(secret, name));
    if (!user || !key) return false;
    const keys = coordinator ? await coordinatorKeys(cluster, mirror.client) : undefined;

    const { cephSetup, ceph: seen } = cluster.status;
    const fsid = cephSetup?.fsid ?? seen?.fsid;
    const admin = keys ? [{ entity: `client.${adminOf(cluster)}`, key: keys.admin }] : [];
    await put(paths.keyring, renderKeyring([{ entity: `client.${user}`, key }, ...admin]), 0o600);
    await put(paths.conf, renderConf({ fsid, monitors, address, keyring: paths.keyring }), 0o644);
    await offerConf(paths.conf);
    if (seen?.fsid) {
      const access: CephAccess = { fsid: seen.fsid, monitors, user, key, confFile: paths.conf };
      await put(paths.access, JSON.stringify(access), 0o600);
      ceph.grant(access);
    }
    if (!ownDaemons || !keys) return true;

    await runMonitor(cluster, keys, world);
    // By then the steward has given Ceph the manager's key, and the settings that the manager must start with.
    if (managerKey && seen?.monitors?.some(({ name }) => name === nodeName)) await runManager(managerKey, world);
    return true;
  }

  let last: { of: unknown; at: number } | undefined;
  let found: NonNullable<Node["status"]["ceph"]> = {};
  return reconciler<Node, Host>({
    name: "ceph-member",
    for: Node,
    reads: [OSD],
    watches: [
      watch(
        Cluster,
        () => [{ name: nodeName }],
        (current, previous) => !isDeepStrictEqual(essence(current), essence(previous)),
      ),
    ],
    async reconcile(node, world) {
      const cluster = world.mirror.get(Cluster, { name: CLUSTER_NAME });
      if (!cluster?.status.cephSetup) return { status: { ceph: undefined } };
      if (isDeleting(node)) {
        const seated = cluster.status.ceph?.monitors?.some(({ name }) => name === nodeName) ?? true;
        if (!seated) for (const name of ["manager", "monitor"]) await daemons.retire(name);
        return {};
      }
      // Most passes come of a change to the Node's status, and need not read the keys again.
      const now = world.clock.elapsed();
      const blind = node.spec.role === "Coordinator" && cluster.status.ceph?.health === "Unknown";
      const troubled = node.status.ceph?.problem || blind;
      if (!last || !isDeepStrictEqual(last.of, essence(cluster)) || now - last.at > seconds(troubled ? 2 : 60)) {
        let address: string | undefined;
        try {
          if (!cluster.spec.ceph?.external) address = storageAddress(cluster, world.address);
          if (!(await takePart(node, cluster, address, world))) return { again: 250 };
          found = { address };
        } catch (error) {
          if (error instanceof Unreachable || error instanceof ApiError) throw error;
          found = { address, problem: messageOf(error) };
        }
        last = { of: essence(cluster), at: now };
      }
      // An OSD that was given up while this node was away can never start again.
      for (const name of daemons.failing()) {
        const known = !name.startsWith("osd-") || world.mirror.all(OSD).some((osd) => daemonOf(osd) === name);
        if (!known) await daemons.retire(name);
      }
      const problem = found.problem ?? daemons.failure("monitor") ?? daemons.failure("manager");
      return { status: { ceph: { ...found, problem } }, again: seconds(3) };
    },
  });
}
