import { once } from "node:events";
import { mkdir, open, rm, writeFile } from "node:fs/promises";
import { systemClock } from "../../runtime/clock.ts";
import { skerryCommand } from "../../runtime/installation.ts";
import { createLog } from "../../runtime/log.ts";
import { run } from "../../runtime/process.ts";
import { holdFile, supervise } from "../../runtime/supervisor.ts";
import { API_PORT, type Lab, type LabNode, PREFIX_LENGTH } from "../lab.ts";
import { describeProcess } from "../process-record.ts";
import { configureLibvirt, libvirtServices } from "./libvirt.ts";
import { mountNode, NODE_DATA } from "./mounts.ts";

const RUN_DIR = "/run/lab";

/** Turns the fresh namespaces that the hub made into a server, and keeps its daemons running. */
export async function bootNode(lab: Lab, name: string): Promise<void> {
  if (process.ppid !== 1 || !process.send) throw new Error("only a lab's hub can start a node");
  process.send("waiting");
  await once(process, "message");
  const node = await lab.node(name);
  const hosts = (await lab.nodes()).map((each) => `${each.address} ${each.name}\n`).join("");

  // The mounts hide the machine's /proc and may hide the lab's folder, yet nobody may enter before they are done.
  const self = await describeProcess("self");
  const record = await open(node.record, "w");
  await mountNode(node);
  await mkdir(RUN_DIR);
  await joinNetwork(node, hosts);
  await record.writeFile(`${self}`).finally(() => record.close());

  await configureLibvirt();
  await rm(holdFile(`${NODE_DATA}/run`, "agent"), { force: true });
  const where = ["--node-name", name, "--address", node.address, "--port", `${API_PORT}`];
  const skerry = { name: "skerry", command: skerryCommand("up", "--dir", NODE_DATA, ...where) };
  const supervision = { runDir: RUN_DIR, clock: systemClock, log: createLog(name) };
  await supervise([...libvirtServices, skerry], supervision, new AbortController().signal);
}

async function joinNetwork({ name, address }: LabNode, hosts: string): Promise<void> {
  await run("hostname", [name]);
  await writeFile(`${RUN_DIR}/hosts`, `127.0.0.1 localhost\n${hosts}`);
  await run("mount", ["--no-mtab", "--bind", `${RUN_DIR}/hosts`, "/etc/hosts"]);
  await run("ip", ["link", "set", "lo", "up"]);
  await run("ip", ["address", "add", `${address}/${PREFIX_LENGTH}`, "dev", "eth0"]);
  await run("ip", ["link", "set", "eth0", "up"]);
}
