import express from "express";
import type { Clock } from "../runtime/clock.ts";
import type { TlsFiles } from "../runtime/identities.ts";
import type { Log } from "../runtime/log.ts";
import type { Metrics } from "../runtime/metrics.ts";
import { listen } from "./listen.ts";

export async function startApiServer(options: {
  hosts: string[];
  port: number;
  tls: TlsFiles;
  etcd: { endpoints: string[]; tls: TlsFiles };
  clock: Clock;
  log: Log;
  metrics: Metrics;
}): Promise<{ port: number; close(): Promise<void> }> {
  const app = express().get(["/healthz", "/livez"], (_request, response) => response.send("ok"));
  return listen(options.hosts, options.port, options.tls, app);
}
