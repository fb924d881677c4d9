import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdir, readFile, readlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { dhcp } from "../../agent/addresses/dhcp.ts";
import { names } from "../../agent/addresses/names.ts";
import { Segments } from "../../agent/networks/segments.ts";
import { Findings } from "../../agent/node/findings.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Client, type Selection } from "../../runtime/client.ts";
import { systemClock as clock, minutes } from "../../runtime/clock.ts";
import { createLog } from "../../runtime/log.ts";
import { createMetrics } from "../../runtime/metrics.ts";
import { type Run, run } from "../../runtime/process.ts";
import { systemPath } from "../../runtime/programs.ts";
import { mirrorFor, runReconcilers } from "../../runtime/reconcile-loop.ts";
import type { Reconciler } from "../../runtime/reconciler.ts";
import type { Connection } from "../../runtime/transport.ts";

// Network namespaces that stand for nodes and guests, for the real dnsmasq, PowerDNS, dhclient and dig.

export interface Machine {
  pid: number;
  run: Run;
  /** Commands of `ip`, one a line. */
  ip(commands: string): Promise<string>;
  end(): void;
}

/** A network namespace with nothing but loopback. */
export async function machine(): Promise<Machine> {
  const holder = spawn("unshare", ["--net", "cat"], { stdio: ["pipe", "pipe", "inherit"] });
  holder.stdin.write("\n");
  await once(holder.stdout, "data");
  const pid = Number(holder.pid);
  const inside: Run = (program, args, options) =>
    run("nsenter", ["--net", "--target", `${pid}`, "--", program, ...args], {
      deadline: minutes(2),
      ...options,
      env: { PATH: systemPath() },
    });
  const ip = (commands: string) => inside("ip", ["-batch", "-"], { input: `${commands}\n` });
  await inside("sysctl", ["-w", "net.ipv6.conf.default.accept_dad=0"]);
  await ip("link set lo up");
  return { pid, run: inside, ip, end: () => holder.stdin.end() };
}

/** dhclient's own paths, to which AppArmor may hold it, in mounts of its own. It ends with its PID namespace. */
const DHCLIENT = `
mount -t tmpfs tmpfs /run && mount -t tmpfs tmpfs /etc/dhcp && mount --bind /bin/true /sbin/dhclient-script
echo "$2" >/etc/dhcp/dhclient.conf
echo "$3" >/run/dhclient.leases
dhclient "$1" -1 -lf /run/dhclient.leases eth0 && cat /run/dhclient.leases`;

/** The lease that dhclient gets when it presents this client identifier or DUID, as it stores it. */
export function askForLease(guest: Machine, family: "-4" | "-6", identifier = "00:03:00:01:02:00:00:00:00:01") {
  const config = `send dhcp-client-identifier ${identifier}; initial-interval 1; backoff-cutoff 1; timeout 100;
    request subnet-mask, routers, domain-name-servers, domain-search, dhcp6.name-servers, dhcp6.domain-search;`;
  const namespaces = ["--mount", "--pid", "--fork", "--kill-child"];
  return guest.run("unshare", [
    ...namespaces,
    "sh",
    "-ec",
    DHCLIENT,
    "sh",
    family,
    config,
    `default-duid ${identifier};`,
  ]);
}

/** The reconcilers of a coordinator's agent that serve addresses and names, with their programs in `node`. */
export async function startServing(node: Machine, own: { name: string; address: string; dir: string }, as: Connection) {
  const { name, address, dir } = own;
  const resolvConf = join(dir, "resolv.conf");
  await writeFile(resolvConf, "nameserver 127.0.0.2\n");
  const findings = new Findings();
  const extras = { address, dir, run: node.run, segments: new Segments(findings) };
  const stopping = new AbortController();
  const log = createLog(name, "error");
  const world = { client: new Client(as), clock, log, metrics: createMetrics(), signal: stopping.signal };
  const reconcilers: Reconciler<Resource, typeof extras>[] = [dhcp, names(name, resolvConf)];
  const selections = new Map<Kind, Selection>([
    [Node, { fieldSelector: `metadata.name=${name}` }],
    [VirtualMachineInstance, { fieldSelector: `spec.nodeName=${name}` }],
  ]);
  const mirror = mirrorFor(reconcilers, world, selections);
  const running = runReconcilers(reconcilers, { ...world, mirror, component: "agent", extras });
  async function stop() {
    stopping.abort();
    await running;
    world.client.close();
  }
  return { segments: extras.segments, findings, stop };
}

/** The live processes in `node` whose pid files are under `dir`, by the paths of those files. */
export async function daemonsOf(node: Machine, dir: string): Promise<Record<string, number>> {
  const namespaceOf = (pid: number) => readlink(`/proc/${pid}/ns/net`).catch(() => undefined);
  const own = await readlink(`/proc/${node.pid}/ns/net`);
  const daemons: Record<string, number> = {};
  for (const file of (await readdir(dir, { recursive: true })).filter((path) => path.endsWith(".pid"))) {
    const pid = Number(await readFile(join(dir, file), "utf8").catch(() => ""));
    if ((await namespaceOf(pid)) === own) daemons[file] = pid;
  }
  return daemons;
}
