import { once } from "node:events";
import { chmod, rm, stat } from "node:fs/promises";
import { systemClock as clock } from "../runtime/clock.ts";
import { etcdPeerUrl, isPrivateToMachine } from "../runtime/coordinator-ports.ts";
import { skerryCommand } from "../runtime/installation.ts";
import { createLog } from "../runtime/log.ts";
import { listenOnFreePort } from "../runtime/ports.ts";
import { requirePrograms, systemPath } from "../runtime/programs.ts";
import { pidFile, type Service, supervise } from "../runtime/supervisor.ts";
import { httpsUrl } from "../runtime/transport.ts";
import { DataDir, type Membership, type Owner } from "./data-dir.ts";
import { etcdService } from "./etcd.ts";
import { checkedName, checkPorts, DEFAULTS, occupy } from "./new-node.ts";
import { nodePulse } from "./pulse.ts";
import { keepRenewing, renewNow } from "./renewal.ts";

export interface UpOptions extends Partial<typeof DEFAULTS> {
  dir: string;
  nodeName?: string;
  agent: boolean;
}

/** Prepares the folder, and keeps the node's processes running until `signal` aborts. */
export async function up({ dir: path, nodeName: asked, agent, ...flags }: UpOptions, signal: AbortSignal) {
  const dir = new DataDir(path);
  const owner = await dir.owner();
  const nodeName = chooseNodeName(dir, owner, asked);
  const node = chooseSettings(owner, flags);
  const coordinator = node.role === "Coordinator";
  const ownEtcd = coordinator && !node.externalEtcd;
  await checkMachine(agent, ownEtcd);
  await occupy(dir);
  // QEMU runs as a user of its own, and must get through to its disks.
  if (agent) await chmod(dir.path, (await stat(dir.path)).mode | 0o011);
  await checkPorts(node);

  const leftovers = [dir.kubeconfig, ...["etcd", "apiserver", "agent"].map((name) => pidFile(dir.run, name))];
  for (const leftover of leftovers) await rm(leftover, { force: true });
  const settings = { ...node, nodeName, agent, ...(await chooseEtcdPorts(node)) };
  await dir.saveSettings(settings);
  // A hypervisor renews through a coordinator, and must start without one.
  if (coordinator) await renewNow(dir, signal).catch((error) => (signal.aborted ? undefined : Promise.reject(error)));
  if (signal.aborted) return;
  if (!owner) await dir.claim({ nodeName });

  // etcd reads its certificate at each handshake. The others take up a new one by starting afresh.
  let certificates = new AbortController();
  const component = (name: string): Service => ({
    name,
    command: skerryCommand("run", name, "--dir", dir.path),
    env: { ...process.env, PATH: systemPath() },
    outdated: () => certificates.signal,
  });
  const world = { clock, log: createLog("up"), signal };
  const pulse = agent ? nodePulse(dir, settings, world) : undefined;
  const services = [
    ...(ownEtcd ? [etcdService(dir, settings, world)] : []),
    ...(coordinator ? [component("apiserver")] : []),
    ...(pulse ? [{ ...component("agent"), onMessage: pulse.agentSpoke }] : []),
  ];
  const stopped = supervise(services, { ...world, runDir: dir.run }, signal);
  await Promise.all([
    stopped,
    pulse?.run(signal, stopped),
    keepRenewing(dir, settings, world, () => {
      const old = certificates;
      certificates = new AbortController();
      old.abort();
    }),
  ]);
}

async function checkMachine(agent: boolean, etcd: boolean): Promise<void> {
  if (agent && process.getuid?.() !== 0) {
    throw new Error("skerry up needs root to run VMs. Use sudo, or --no-agent for the control plane alone.");
  }
  await requirePrograms("skerry up", {
    ...(etcd && { etcd: "etcd-server" }),
    setpriv: "util-linux",
    flock: "util-linux",
    ...(agent && { ip: "iproute2", dnsmasq: "dnsmasq-base", "qemu-img": "qemu-utils" }),
  });
}

/** VMs and disks are bound to the node by its name, so a new host name must not change it. */
function chooseNodeName(dir: DataDir, owner: Owner | undefined, asked: string | undefined): string {
  const name = owner?.nodeName;
  if (name && asked && asked !== name) {
    throw new Error(`${dir.path} belongs to the node ${name}, not ${asked}. Leave --node-name out, or change --dir.`);
  }
  return checkedName(name ?? asked);
}

function chooseSettings(owner: Owner | undefined, flags: Partial<typeof DEFAULTS>): Membership {
  if (!owner?.membership) return { role: "Coordinator", ...DEFAULTS, ...flags };
  const { nodeName, membership } = owner;
  for (const flag of ["address", "port"] as const) {
    if (flags[flag] === undefined || flags[flag] === membership[flag]) continue;
    throw new Error(
      `the cluster knows ${nodeName} by the ${flag} ${membership[flag]}. Leave --${flag} out, or remove the node and join it again.`,
    );
  }
  return { ...membership, ...flags };
}

async function chooseEtcdPorts(node: Membership): Promise<{ etcdPort: number; etcdPeerUrl: string }> {
  const [client, peer] = [await listenOnFreePort(), await listenOnFreePort()];
  await Promise.all([client, peer].map(({ server }) => once(server.close(), "close")));
  if ([client.port, peer.port].includes(node.port)) return chooseEtcdPorts(node);
  const alone = isPrivateToMachine(node.address);
  return { etcdPort: client.port, etcdPeerUrl: alone ? httpsUrl("127.0.0.1", peer.port) : etcdPeerUrl(node) };
}
