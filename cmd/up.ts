import { once } from "node:events";
import { chmod, mkdir, rm, stat } from "node:fs/promises";
import { hostname } from "node:os";
import { join } from "node:path";
import { nameRules } from "../resources/values/names.ts";
import { systemClock } from "../runtime/clock.ts";
import { hasCode, messageOf } from "../runtime/errors.ts";
import { skerryCommand } from "../runtime/installation.ts";
import { tryLock } from "../runtime/lock.ts";
import { createLog } from "../runtime/log.ts";
import { freePort, listen, listenOnFreePort } from "../runtime/ports.ts";
import { ProgramFailed, run } from "../runtime/process.ts";
import { requirePrograms, systemPath } from "../runtime/programs.ts";
import { pidFile, supervise } from "../runtime/supervisor.ts";
import { DataDir } from "./data-dir.ts";
import { etcdService } from "./etcd.ts";

export interface UpOptions {
  dir: string;
  port: number;
  address: string;
  nodeName?: string;
  libvirtSocket: string;
  defaultCidr: string;
  agent: boolean;
}

/** Prepares the folder, and keeps etcd, the API server and the agent running until `signal` aborts. */
export async function up(options: UpOptions, signal: AbortSignal): Promise<void> {
  const { address, port, libvirtSocket, defaultCidr, agent } = options;
  const dir = new DataDir(options.dir);
  await checkMachine(agent);
  const nodeName = chooseNodeName(dir, await dir.owner(), options.nodeName);
  await occupy(dir, agent);
  const etcdPorts = await choosePorts(address, port);

  await dir.claim(nodeName);
  const leftovers = [dir.kubeconfig, ...["etcd", "apiserver", "agent"].map((name) => pidFile(dir.run, name))];
  for (const path of leftovers) await rm(path, { force: true });
  await dir.saveSettings({ nodeName, address, port, etcdPort: etcdPorts.client, libvirtSocket, defaultCidr });
  await renewCertificates(dir);

  const component = (name: string) => ({
    name,
    command: skerryCommand("run", name, "--dir", dir.path),
    env: { ...process.env, PATH: systemPath() },
  });
  const services = [etcdService(dir, etcdPorts), component("apiserver"), ...(agent ? [component("agent")] : [])];
  await supervise(services, { runDir: dir.run, clock: systemClock, log: createLog("up") }, signal);
}

async function checkMachine(agent: boolean): Promise<void> {
  if (agent && process.getuid?.() !== 0) {
    throw new Error("skerry up needs root to run VMs. Use sudo, or --no-agent for the control plane alone.");
  }
  const forAgent = agent && { ip: "iproute2", dnsmasq: "dnsmasq-base", "qemu-img": "qemu-utils" };
  await requirePrograms("skerry up", { etcd: "etcd-server", setpriv: "util-linux", flock: "util-linux", ...forAgent });
}

/** VMs and disks are bound to the node by its name, so a new host name must not change it. */
function chooseNodeName(dir: DataDir, owner: string | undefined, asked: string | undefined): string {
  if (owner && asked && asked !== owner) {
    throw new Error(`${dir.path} belongs to the node ${owner}, not ${asked}. Leave --node-name out, or change --dir.`);
  }
  const name = owner ?? asked ?? hostname().toLowerCase();
  const problem = nameRules.subdomain(name);
  if (problem) throw new Error(`the node name "${name}" ${problem}. Give another with --node-name.`);
  return name;
}

async function occupy(dir: DataDir, agent: boolean): Promise<void> {
  await mkdir(dir.run, { recursive: true });
  if ((await tryLock(join(dir.run, "up.lock"))) === undefined) {
    throw new Error(`${dir.path} is in use by another \`skerry up\`. Stop that one, or choose another --dir.`);
  }
  // QEMU runs as a user of its own, and must get through to its disks.
  if (agent) await chmod(dir.path, (await stat(dir.path)).mode | 0o011);
  await mkdir(dir.etcd, { recursive: true, mode: 0o700 });
}

async function renewCertificates(dir: DataDir): Promise<void> {
  const [node, ...args] = skerryCommand("run", "certificates", "--dir", dir.path);
  await run(node, args).catch((error) => {
    throw error instanceof ProgramFailed && error.stderr
      ? new Error(error.stderr.trim().replace(/^error: /, ""))
      : error;
  });
}

/** Proves that the API's port can be had, and finds two others for etcd. */
async function choosePorts(address: string, port: number) {
  const api = await listen(address, port).catch((error) => {
    if (hasCode(error, "EADDRINUSE")) throw new Error(`port ${port} of ${address} is taken. Choose another --port.`);
    throw new Error(`cannot listen on ${address} port ${port}: ${messageOf(error)}. Change --address or --port.`);
  });
  const client = await listenOnFreePort();
  const peer = await freePort();
  await Promise.all([api, client.server].map((server) => once(server.close(), "close")));
  return { client: client.port, peer };
}
