import { Counter, Gauge, Histogram } from "prom-client";
import type { Kind } from "../resources/definition/kind.ts";
import type { Duration } from "../runtime/clock.ts";
import type { Metrics } from "../runtime/metrics.ts";
import type { Cache } from "./cache/cache.ts";

/** Only names of what is served, so that no caller can add a series. */
export interface RequestLabels {
  verb: string;
  resource: string;
}

/** Registers the API server's metrics, and returns what counts a request. A watch or stream has no `took`. */
export function apiMetrics(metrics: Metrics, kinds: readonly Kind[], cache: Cache) {
  const registers = [metrics];
  const byKind = (name: string, help: string, count: (kind: Kind) => number) =>
    new Gauge({
      name,
      help,
      registers,
      labelNames: ["resource"],
      collect() {
        for (const kind of kinds) this.set({ resource: kind.plural }, count(kind));
      },
    });
  byKind("skerry_api_objects", "Stored objects.", (kind) => cache.of(kind).size);
  byKind("skerry_api_watchers", "Open watches.", (kind) => cache.of(kind).watchers.size);
  const requests = new Counter({
    name: "skerry_api_requests_total",
    help: "Finished requests.",
    labelNames: ["verb", "resource", "code"],
    registers,
  });
  const durations = new Histogram({
    name: "skerry_api_request_duration_seconds",
    help: "Time to answer a request, watches and streams aside.",
    labelNames: ["verb", "resource"],
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10],
    registers,
  });
  return (labels: RequestLabels, code: number, took: Duration | undefined) => {
    requests.inc({ ...labels, code });
    if (took !== undefined) durations.observe({ ...labels }, took / 1000);
  };
}
