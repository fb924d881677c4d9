import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync } from "node:fs";
import type { Server } from "node:net";
import { writeAtomically } from "../runtime/files.ts";
import { skerryCommand } from "../runtime/installation.ts";
import { listenOnFreePort } from "../runtime/ports.ts";
import { describeProcess } from "../runtime/process-record.ts";
import { systemPath } from "../runtime/programs.ts";
import { runChassis } from "./chassis.ts";
import { runGateway } from "./gateway.ts";
import { HUB_ADDRESS, type Lab, PREFIX_LENGTH } from "./lab.ts";
import { BRIDGE, ip, MTU, macOf, nextMessage, UNSHARE } from "./namespaces.ts";
import { offerRouter } from "./router.ts";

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
  const gateway = runGateway(lab, api);
  process.send("listening");

  await ip("link", "set", "lo", "up");
  await ip("link", "add", BRIDGE, "mtu", MTU, "address", macOf(HUB_ADDRESS), "up", "type", "bridge");
  await ip("address", "add", `${HUB_ADDRESS}/${PREFIX_LENGTH}`, "dev", BRIDGE);
  offerRouter(lab);
  await Promise.all([gateway, ...(await lab.nodes()).map((node) => runChassis(lab, node))]);
}
