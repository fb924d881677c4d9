import { X509Certificate } from "node:crypto";
import { collectDefaultMetrics, Gauge, Registry } from "prom-client";
import { packageVersion } from "./installation.ts";

export type Metrics = Registry;

/** prom-client calls these gauges, and promtool accepts a gauge of such a name from nobody. */
const MISNAMED = ["nodejs_active_handles_total", "nodejs_active_requests_total", "nodejs_active_resources_total"];

/**
 * One process's metrics, beginning with those of Node itself, and of the certificate with which it serves.
 * Parts register theirs with `registers: [metrics]`.
 */
export function createMetrics(certificate?: string): Metrics {
  const registry = new Registry();
  const registers = [registry];
  // The event loop is sampled at this interval, and the default of 10 ms keeps an idle process awake.
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 500 });
  for (const name of MISNAMED) Object.assign(registry.getSingleMetric(name) ?? {}, { type: "untyped" });
  const build = new Gauge({ name: "skerry_build_info", help: "Always 1.", labelNames: ["version"], registers });
  build.set({ version: packageVersion }, 1);
  if (certificate) {
    const name = "skerry_certificate_expiry_timestamp_seconds";
    const expiry = new Gauge({ name, help: "When the certificate of this process runs out.", registers });
    expiry.set(Date.parse(new X509Certificate(certificate).validTo) / 1000);
  }
  return registry;
}
