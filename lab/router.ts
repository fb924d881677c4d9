import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { open, writeFile } from "node:fs/promises";
import { minutes, sleep, systemClock } from "../runtime/clock.ts";
import { messageOf } from "../runtime/errors.ts";
import { skerryCommand } from "../runtime/installation.ts";
import { run } from "../runtime/process.ts";
import { describeProcess, recordedPid } from "../runtime/process-record.ts";
import { prepareFrr } from "./frr.ts";
import { type Lab, PREFIX_LENGTH, ROUTER } from "./lab.ts";
import { BRIDGE, hasIpv6, ip, MTU, macOf, nextMessage, REAPER, UNSHARE } from "./namespaces.ts";
import { requireRoot } from "./root.ts";
import { waitOut } from "./wait.ts";

/** How the hub is asked for the router. */
const REQUEST = "SIGUSR2";

/** It takes any node for a peer, in whatever autonomous system. */
const BGPD_CONFIG = `router bgp ${ROUTER.asn}
 no bgp ebgp-requires-policy
 neighbor nodes peer-group
 neighbor nodes remote-as external
 bgp listen range ${ROUTER.address}/${PREFIX_LENGTH} peer-group nodes
 bgp listen range ${ROUTER.address6}/64 peer-group nodes
 address-family ipv6 unicast
  neighbor nodes activate
`;

/** Starts the lab's upstream router unless it runs already. It ends with the lab. */
export async function labRouter(lab: Lab): Promise<void> {
  requireRoot("router");
  await waitOut(minutes(1), async () => {
    if (await recordedPid(lab.routerRecord)) return undefined;
    const hub = await recordedPid(lab.hubRecord);
    if (!hub) throw new Error(`lab ${lab.dir} is not running. Try: skerry lab up --dir ${lab.dir}`);
    process.kill(hub, REQUEST);
    return `the router has not started; see ${lab.log}`;
  });
}

/** In the hub. */
export function offerRouter(lab: Lab): void {
  let router: ChildProcess | undefined;
  async function start(): Promise<void> {
    const boot = skerryCommand("lab", "boot-router", "--dir", lab.dir);
    router = spawn("unshare", [...UNSHARE, "--uts", "--ipc", ...REAPER, ...boot], {
      stdio: ["ignore", "inherit", "inherit", "ipc"],
    });
    await nextMessage(router, "the router");
    const peer = ["name", "eth0", "mtu", MTU, "address", macOf(ROUTER.address), "netns", `${router.pid}`];
    await ip("link", "add", "name", ROUTER.name, "mtu", MTU, "master", BRIDGE, "up", "type", "veth", "peer", ...peer);
    router.send("linked");
  }
  process.on(REQUEST, () => {
    if (!router) start().catch((error) => console.error(messageOf(error)));
  });
}

/** Turns the fresh namespaces that the hub made into a router. */
export async function bootRouter(lab: Lab): Promise<void> {
  if (process.ppid !== 1 || !process.send) throw new Error("only a lab's hub can start the router");
  process.send("waiting");
  await once(process, "message");
  // The mounts hide the machine's /proc and may hide the lab's folder.
  const self = await describeProcess("self");
  const record = await open(lab.routerRecord, "w");
  await run("mount", ["--no-mtab", "-t", "proc", "proc", "/proc"]);
  for (const folder of ["/run", "/var/tmp"]) await run("mount", ["--no-mtab", "-t", "tmpfs", "tmpfs", folder]);
  await prepareFrr(ROUTER.name);
  await run("hostname", [ROUTER.name]);
  for (const link of ["lo", "eth0"]) await ip("link", "set", link, "up");
  await ip("address", "add", `${ROUTER.address}/${PREFIX_LENGTH}`, "dev", "eth0");
  if (await hasIpv6()) await ip("address", "add", `${ROUTER.address6}/64`, "dev", "eth0", "nodad");

  const folder = `/run/frr/${ROUTER.name}`;
  await run("install", ["-d", "-o", "frr", "-g", "frr", folder]);
  for (const [daemon, config] of Object.entries({ zebra: "", bgpd: BGPD_CONFIG })) {
    const file = `${folder}/${daemon}.conf`;
    await writeFile(file, config);
    const flags = ["--pathspace", ROUTER.name, "--config_file", file, "--vty_port", "0", "--limit-fds", "1024"];
    await run(`/usr/lib/frr/${daemon}`, ["--daemon", ...flags]);
  }
  await record.writeFile(`${self}`).finally(() => record.close());
  for (;;) await sleep(systemClock, minutes(60));
}
