import { runAgent } from "../agent/index.ts";
import { Client } from "../runtime/client.ts";
import { systemClock as clock, seconds } from "../runtime/clock.ts";
import { apiUrl } from "../runtime/coordinator-ports.ts";
import { followReadyServer } from "../runtime/failover.ts";
import { packageVersion } from "../runtime/installation.ts";
import { createLog } from "../runtime/log.ts";
import { createMetrics } from "../runtime/metrics.ts";
import type { DataDir } from "./data-dir.ts";
import { rememberCoordinators } from "./known-coordinators.ts";
import { readTls } from "./pki/store.ts";

/** The node's agent, until `signal` aborts. */
export async function runNodeAgent(dir: DataDir, signal: AbortSignal): Promise<void> {
  const settings = await dir.settings();
  const { nodeName, role, address, libvirtSocket } = settings;
  const log = createLog("agent");
  log.info("starting", { version: packageVersion });
  const own = role === "Coordinator" ? [settings] : [];
  const servers = async () => [...own, ...(await dir.otherCoordinators(nodeName))].map(apiUrl);
  const known = await servers();
  // Hypervisors spread over the coordinators, and a coordinator begins with itself.
  const server = known[own.length > 0 ? 0 : Math.floor(Math.random() * known.length)];
  if (!server) throw new Error(`${dir.path}/coordinators.json is missing. Copy it from another node.`);

  const direct = { server, ...(await readTls(dir.pki, "agent")) };
  const route = followReadyServer({ connection: direct, servers, interval: seconds(2), clock, log, signal });
  const connection = { ...direct, route };
  const world = { clock, log, metrics: createMetrics(direct.cert), signal };
  // The supervisor passes it on with the heartbeats.
  const following = () => void process.send?.("following", undefined, undefined, () => {});
  await Promise.all([
    rememberCoordinators(dir, { client: new Client(connection), clock, log }, signal),
    runAgent({ ...world, connection, nodeName, role, address, dir: dir.agent, libvirtSocket, following }),
  ]);
}
