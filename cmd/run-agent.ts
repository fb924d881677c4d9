import { runAgent } from "../agent/index.ts";
import { systemClock as clock } from "../runtime/clock.ts";
import { createLog } from "../runtime/log.ts";
import { createMetrics } from "../runtime/metrics.ts";
import { apiUrl, type DataDir } from "./data-dir.ts";
import { readTls } from "./pki/store.ts";

/** The node's agent, until `signal` aborts. */
export async function runNodeAgent(dir: DataDir, signal: AbortSignal): Promise<void> {
  const settings = await dir.settings();
  await runAgent({
    connection: { server: apiUrl(settings), ...(await readTls(dir.pki, "agent")) },
    nodeName: settings.nodeName,
    role: "Coordinator",
    address: settings.address,
    dir: dir.agent,
    libvirtSocket: settings.libvirtSocket,
    clock,
    log: createLog("agent"),
    metrics: createMetrics(),
    signal,
  });
}
