import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { connect, type Server, type Socket } from "node:net";
import { writeAtomically } from "../runtime/files.ts";
import { skerryCommand } from "../runtime/installation.ts";
import { listenOnFreePort } from "../runtime/ports.ts";
import { run } from "../runtime/process.ts";
import { systemPath } from "../runtime/programs.ts";
import { API_PORT, HUB_ADDRESS, type Lab, type LabNode, PREFIX_LENGTH } from "./lab.ts";
import { describeProcess } from "./process-record.ts";

const BRIDGE = "lab";
const UNSHARE = ["--net", "--mount", "--pid", "--fork", "--kill-child", "--propagation", "private"];

/** Node waits only for its own children. A shell that waits for one reaps every orphan meanwhile. */
const REAPER = ["sh", "-c", '"$@"; exit', "init"];

/**
 * Starts the hub: the namespaces that hold all others, so that the end of its first process is the end of the lab.
 * It inherits `lock`, and a socket that listens outside, which is the only way in.
 */
export async function startHub(lab: Lab, lock: number): Promise<void> {
  const plan = await lab.plan();
  const { server, port } = await listenOnFreePort(plan.port);
  await lab.savePlan({ ...plan, port });
  const log = openSync(lab.log, "w");
  const hub = spawn("unshare", [...UNSHARE, ...skerryCommand("lab", "hub", "--dir", lab.dir)], {
    cwd: "/",
    detached: true,
    env: { PATH: systemPath(), LANG: "C.UTF-8", SKERRY_LOG_LEVEL: process.env.SKERRY_LOG_LEVEL },
    stdio: ["ignore", log, log, "ipc", lock],
  });
  closeSync(log);
  closeSync(lock);
  try {
    await nextMessage(hub, "the hub");
    hub.send("api", server);
    await nextMessage(hub, "the hub");
    hub.disconnect();
    hub.unref();
  } finally {
    server.close();
  }
}

/** The hub's first process. */
export async function runHub(lab: Lab): Promise<void> {
  if (process.pid !== 1 || !process.send) throw new Error("only `skerry lab up` can start a hub");
  process.umask(0o022);
  await writeAtomically(lab.hubRecord, `${await describeProcess("self")}`);
  // Where `lab up` dies before it has sent the socket, nothing is left to wait for and the hub ends.
  process.send("waiting");
  const api = (await once(process, "message"))[1] as Server;
  const nodes = await lab.nodes();
  const coordinator = await lab.node("n1");
  api.on("connection", (caller) => forward(caller, coordinator.address));
  process.send("listening");

  await ip("link", "set", "lo", "up");
  await ip("link", "add", BRIDGE, "up", "type", "bridge");
  await ip("address", "add", `${HUB_ADDRESS}/${PREFIX_LENGTH}`, "dev", BRIDGE);
  await Promise.all(nodes.map((node) => runNode(lab, node)));
}

async function runNode(lab: Lab, node: LabNode): Promise<never> {
  await mkdir(node.dir, { recursive: true, mode: 0o700 });
  const log = openSync(node.log, "w");
  const boot = skerryCommand("lab", "node", "--dir", lab.dir, node.name);
  const child = spawn("unshare", [...UNSHARE, "--uts", "--ipc", ...REAPER, ...boot], {
    stdio: ["ignore", log, log, "ipc"],
  });
  const exit = once(child, "exit");
  await nextMessage(child, node.name);
  await ip("link", "add", node.name, "type", "veth", "peer", "name", "eth0", "netns", `${child.pid}`);
  await ip("link", "set", node.name, "master", BRIDGE, "up");
  child.send("linked");
  await exit;
  throw new Error(`${node.name} ended; see ${node.log}`);
}

const ip = (...args: string[]) => run("ip", args);

function nextMessage(child: ChildProcess, who: string): Promise<unknown> {
  return new Promise((resolve, reject) => {
    child.once("message", resolve).once("error", reject);
    child.once("exit", () => reject(new Error(`${who} ended while it started`)));
  });
}

function forward(caller: Socket, address: string): void {
  const api = connect({ host: address, port: API_PORT, noDelay: true });
  caller.setNoDelay().pipe(api).pipe(caller);
  caller.on("error", () => api.destroy());
  api.on("error", () => caller.destroy());
}
