import { once } from "node:events";
import { mkdir, open, readFile, rm, writeFile } from "node:fs/promises";
import { sleep, systemClock } from "../../runtime/clock.ts";
import { exists } from "../../runtime/files.ts";
import { skerryCommand } from "../../runtime/installation.ts";
import { createLog } from "../../runtime/log.ts";
import { run } from "../../runtime/process.ts";
import { describeProcess } from "../../runtime/process-record.ts";
import { holdFile, supervise } from "../../runtime/supervisor.ts";
import { type Lab, type LabNode, NODE_DATA, PREFIX_LENGTH, PREPARED } from "../lab.ts";
import { hasIpv6 } from "../namespaces.ts";
import { attachDisks } from "./disks.ts";
import { configureLibvirt, libvirtServices } from "./libvirt.ts";
import { mountNode } from "./mounts.ts";

const RUN_DIR = "/run/lab";
/** Outside Skerry's folder, so that an n1 whose folder was emptied joins the cluster and does not found another. */
const FOUNDED = "/var/lib/libvirt/lab-founded";

/** Turns the fresh namespaces that the hub made into a server, and keeps its daemons running. */
export async function bootNode(lab: Lab, name: string): Promise<void> {
  if (process.ppid !== 1 || !process.send) throw new Error("only a lab's hub can start a node");
  process.send(await initInHub());
  await once(process, "message");
  const node = await lab.node(name);
  const hosts = (await lab.nodes()).map((each) => `${each.address} ${each.name}\n`).join("");

  // The mounts hide the machine's /proc and may hide the lab's folder, yet nobody may enter before they are done.
  const self = await describeProcess("self");
  const record = await open(node.record, "w");
  const plugIn = (await lab.plan()).storage === "ceph" ? await attachDisks(node) : undefined;
  await mountNode(node);
  await plugIn?.();
  await mkdir(RUN_DIR);
  await joinNetwork(node, hosts);
  if (plugIn) await run("ip", ["address", "add", `${node.storageAddress}/${PREFIX_LENGTH}`, "dev", "eth0"]);
  await record.writeFile(`${self}`).finally(() => record.close());

  await configureLibvirt();
  await rm(holdFile(`${NODE_DATA}/run`, "agent"), { force: true });
  const skerry = { name: "skerry", command: () => whenPrepared(node) };
  const supervision = { runDir: RUN_DIR, clock: systemClock, log: createLog(name) };
  await supervise([...libvirtServices, skerry], supervision, new AbortController().signal);
}

/** The id by which the hub knows this node's first process. /proc is still the machine's. */
async function initInHub(): Promise<string> {
  const field = async (pid: string, name: string) =>
    new RegExp(`^${name}:\\s*(.*)`, "m").exec(await readFile(`/proc/${pid}/status`, "utf8"))?.[1] ?? "";
  return `${(await field(await field("self", "PPid"), "NSpid")).split(/\s+/).at(-2)}`;
}

/** n1 founds the cluster. The others wait until `lab up` has joined them. */
async function whenPrepared({ name, address }: LabNode): Promise<string[]> {
  const prepared = () => exists(`${NODE_DATA}/${PREPARED}`);
  if (name === "n1" && !(await exists(FOUNDED))) {
    const [node, ...args] = skerryCommand("init", "--dir", NODE_DATA, "--node-name", name, "--address", address);
    if (!(await prepared())) await run(node, args);
    await writeFile(FOUNDED, "");
  }
  while (!(await prepared())) await sleep(systemClock, 100);
  return skerryCommand("up", "--dir", NODE_DATA);
}

async function joinNetwork({ name, address, address6 }: LabNode, hosts: string): Promise<void> {
  await run("hostname", [name]);
  await writeFile(`${RUN_DIR}/hosts`, `127.0.0.1 localhost\n${hosts}`);
  await run("mount", ["--no-mtab", "--bind", `${RUN_DIR}/hosts`, "/etc/hosts"]);
  // The machine's resolvers are out of a node's reach.
  await writeFile(`${RUN_DIR}/resolv.conf`, "");
  if (await exists("/etc/resolv.conf"))
    await run("mount", ["--no-mtab", "--bind", `${RUN_DIR}/resolv.conf`, "/etc/resolv.conf"]);
  await run("ip", ["link", "set", "lo", "up"]);
  await run("ip", ["address", "add", `${address}/${PREFIX_LENGTH}`, "dev", "eth0"]);
  await run("ip", ["link", "set", "eth0", "up"]);
  if (await hasIpv6()) await run("ip", ["address", "add", `${address6}/64`, "dev", "eth0", "nodad"]);
}
