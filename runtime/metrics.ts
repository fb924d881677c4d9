import { collectDefaultMetrics, Registry } from "prom-client";

export type Metrics = Registry;

/** One process's metrics, beginning with those of Node itself. Parts register theirs with `registers: [metrics]`. */
export function createMetrics(): Metrics {
  const registry = new Registry();
  // The event loop is sampled at this interval, and the default of 10 ms keeps an idle process awake.
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 500 });
  return registry;
}
