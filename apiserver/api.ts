import type { RequestListener } from "node:http";
import { DEFAULT_NAMESPACE, Namespace, SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { kinds } from "../resources/index.ts";
import { isApiError } from "../runtime/api-error.ts";
import { type Clock, sleep } from "../runtime/clock.ts";
import { apiServer, type TlsFiles } from "../runtime/identities.ts";
import type { Log } from "../runtime/log.ts";
import type { Metrics } from "../runtime/metrics.ts";
import { leaderFence } from "./admission/leader-fence.ts";
import { namespaceLifecycle } from "./admission/namespace-lifecycle.ts";
import { createApp } from "./app.ts";
import { allowCertificateHolders } from "./authorize.ts";
import { Cache } from "./cache/cache.ts";
import { objectEndpoints } from "./endpoints.ts";
import { apiMetrics } from "./request-metrics.ts";
import type { Services } from "./services.ts";
import type { Store } from "./store/store.ts";
import { markFormat, plainCodec } from "./store/stored-format.ts";
import { created } from "./write/lifecycle.ts";
import { Writer } from "./write/writer.ts";

export interface Api {
  answer: RequestListener;
  /** Resolves once objects are served. Waits for a store that is away, and rejects for one that it cannot read. */
  start(): Promise<void>;
  stop(): Promise<void>;
}

/** The whole API, over any store. */
export function createApi(parts: {
  store: Store;
  tls: TlsFiles;
  clock: Clock;
  newUid(): string;
  log: Log;
  metrics: Metrics;
}): Api {
  const { store, tls, clock, newUid, log, metrics } = parts;
  const codec = plainCodec;
  const cache = new Cache({ kinds, store, codec, clock, log });
  const writer = new Writer({
    store,
    codec,
    cache,
    clock,
    admissions: [leaderFence, namespaceLifecycle(kinds, cache)],
  });
  const services: Services = { cache, writer, clock, newUid, tls };
  const stopping = new AbortController();
  let following: Promise<void> | undefined;
  let started = false;

  async function prepare() {
    await cache.catchUp();
    await markFormat(store);
    for (const name of [DEFAULT_NAMESPACE, SYSTEM_NAMESPACE]) {
      await writer.write({ kind: Namespace, name, caller: apiServer }, (previous) =>
        previous ? { object: previous } : created(Namespace, { metadata: { name } }, newUid(), clock.now()),
      );
    }
    await cache.catchUp();
  }

  return {
    answer: createApp({
      endpoints: objectEndpoints(services),
      authorize: allowCertificateHolders,
      started: () => started,
      probe: () => cache.catchUp(),
      count: apiMetrics(metrics, kinds, cache),
      clock,
      log,
      metrics,
    }),
    async start() {
      following = cache.run(stopping.signal);
      while (!started) {
        try {
          await prepare();
          started = true;
        } catch (error) {
          if (!isApiError(error, "ServiceUnavailable", "Timeout") || stopping.signal.aborted) throw error;
          await sleep(clock, 50);
        }
      }
    },
    async stop() {
      stopping.abort();
      store.close();
      await following;
    },
  };
}
