import { Pulse } from "../agent/node/heartbeat.ts";
import { aborted, type Clock, seconds, sleep } from "../runtime/clock.ts";
import { apiUrl } from "../runtime/coordinator-ports.ts";
import { messageOf } from "../runtime/errors.ts";
import type { Log } from "../runtime/log.ts";
import { httpsTransport, type Transport } from "../runtime/transport.ts";
import { Watchdog } from "../runtime/watchdog.ts";
import type { DataDir, Settings } from "./data-dir.ts";
import { readTls } from "./pki/store.ts";

/** The node's heartbeats, to the coordinators that its folder names. */
export function nodePulse(dir: DataDir, settings: Settings, { clock, log }: { clock: Clock; log: Log }) {
  const { nodeName, role } = settings;
  const own = role === "Coordinator" ? [apiUrl(settings)] : [];
  let coordinators: { transport: Transport; own: boolean }[] = [];
  let known = "";
  const watchdog = new Watchdog({ clock, log });
  const pulse = new Pulse({ nodeName, coordinators: () => coordinators, watchdog, clock });

  async function readFolder() {
    const servers = [...own, ...(await dir.otherCoordinators(nodeName)).map(apiUrl)];
    const tls = await readTls(dir.pki, "agent");
    const found = `${servers} ${tls.cert}`;
    if (found === known) return;
    known = found;
    for (const { transport } of coordinators) transport.close();
    coordinators = servers.map((server) => ({
      transport: httpsTransport({ server, ...tls }),
      own: own.includes(server),
    }));
  }

  /** Apart from the beats, which a hung disk must not stop. */
  async function followFolder(ended: AbortSignal) {
    for (let problem = ""; !ended.aborted; await sleep(clock, seconds(1), ended)) {
      const now = await readFolder().then(() => "", messageOf);
      if (now && now !== problem) log.warn(`cannot tell where heartbeats go: ${now}`);
      problem = now;
    }
  }

  /** Beats through a slow stop too: from `stopping` until `stopped`, each beat says that the node is leaving. */
  async function run(stopping: AbortSignal, stopped: Promise<unknown>): Promise<void> {
    const end = new AbortController();
    const loops = [followFolder(end.signal), pulse.run(end.signal)];
    await aborted(stopping);
    await Promise.all([pulse.leave(), stopped]);
    end.abort();
    await Promise.all(loops);
    await watchdog.close();
    for (const { transport } of coordinators) transport.close();
  }

  return { agentSpoke: () => pulse.agentSpoke(), run };
}
