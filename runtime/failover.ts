import { setMaxListeners } from "node:events";
import { text } from "node:stream/consumers";
import { type Clock, type Duration, seconds, sleep } from "./clock.ts";
import type { Log } from "./log.ts";
import { type Connection, type Dial, httpsTransport, type Route, type Transport } from "./transport.ts";

const PATIENCE = seconds(2);
/** A stall of etcd holds up every server, and the one in use need not be the first to recover. */
const GRACE = seconds(1);
const RETRY = 250;

interface Failover {
  /** Who calls, and the server to begin with. */
  connection: Connection;
  /** Asked anew at each search. */
  servers(): Promise<string[]>;
  /** How often the server in use is asked whether it is ready. */
  interval: Duration;
  dial?: Dial;
  clock: Clock;
  log: Log;
  signal: AbortSignal;
}

/**
 * Keeps to one API server while it is ready, and then moves to the first other that is. A watch on a server that has
 * gone silent looks just like a quiet one, so readiness is asked apart. While none is ready, no request is cut off.
 */
export function followReadyServer(options: Failover): () => Route {
  const { connection, servers, interval, dial = httpsTransport, clock, log, signal } = options;
  const probes = new Map<string, Transport>();
  const routeTo = (server: string) => {
    const end = new AbortController();
    setMaxListeners(0, end.signal);
    return { server, abandoned: end.signal, end };
  };
  let route = routeTo(connection.server);

  async function whenReady(server: string): Promise<string> {
    const probe = probes.get(server) ?? dial({ ...connection, server });
    probes.set(server, probe);
    await text(await probe.send({ method: "GET", path: "/readyz", patience: PATIENCE }));
    return server;
  }

  async function search(): Promise<string> {
    const again = whenReady(route.server);
    const others = servers().then((all) => Promise.any(all.filter((one) => one !== route.server).map(whenReady)));
    const first = await Promise.any([again, others]);
    return Promise.race([again.catch(() => first), sleep(clock, GRACE, signal).then(() => first)]);
  }

  async function follow() {
    while (!signal.aborted) {
      const ready = await whenReady(route.server)
        .catch(search)
        .catch(() => undefined);
      if (ready && ready !== route.server) {
        log.info(`${route.server} is not ready; using ${ready}`);
        const old = route;
        route = routeTo(ready);
        old.end.abort();
      }
      await sleep(clock, ready ? interval : RETRY, signal);
    }
    for (const probe of probes.values()) probe.close();
  }

  void follow();
  return () => route;
}
