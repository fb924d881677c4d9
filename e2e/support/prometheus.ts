import { spawn } from "node:child_process";
import { once } from "node:events";
import { copyFile, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parse } from "yaml";
import { packageRoot } from "../../runtime/installation.ts";
import { freePort } from "../../runtime/ports.ts";
import type { TestCluster } from "./cluster.ts";

export const MONITORING = join(packageRoot, "manifests/monitoring");

const shipped = (file: string) => readFile(join(MONITORING, file), "utf8");

export interface Alert {
  alert: string;
  expr: string;
  annotations: { runbook: string };
}

export async function alertRules(): Promise<Alert[]> {
  const { groups }: { groups: { rules: Alert[] }[] } = parse(await shipped("alerts.yml"));
  return groups.flatMap(({ rules }) => rules);
}

/** As Grafana would send them for the job "skerry". */
export async function dashboardQueries(): Promise<string[]> {
  const { panels }: { panels: { targets?: { expr: string }[] }[] } = JSON.parse(await shipped("dashboard.json"));
  return panels
    .flatMap(({ targets = [] }) => targets)
    .map(({ expr }) => expr.replaceAll("$job", "skerry").replaceAll("$namespace", ".*"))
    .map((expr) => expr.replaceAll("$__rate_interval", "1m"));
}

/** The metrics that the rules and the dashboard name. */
export async function metricsInUse(): Promise<string[]> {
  const queries = [...(await alertRules()).map(({ expr }) => expr), ...(await dashboardQueries())];
  return [...new Set(queries.flatMap((query) => query.match(/\b(skerry|process|nodejs)_\w+/g) ?? []))].sort();
}

export type Prometheus = Awaited<ReturnType<typeof startPrometheus>>;

/** Debian's Prometheus on loopback, set up as docs/monitoring.md says, but scraping more often. */
export async function startPrometheus(cluster: TestCluster) {
  const dir = await mkdtemp(join(tmpdir(), "skerry-prometheus-"));
  const account = ["-f", join(MONITORING, "account.yaml")];
  await cluster.kubectlOk(["apply", ...account]);
  const token = await cluster.kubectlOk(["create", "token", "prometheus", "-n", "skerry-system", "--duration=8760h"]);
  await writeFile(join(dir, "skerry.token"), `${token}\n`);
  await writeFile(join(dir, "skerry-ca.crt"), cluster.connection.ca ?? "");
  await copyFile(join(MONITORING, "alerts.yml"), join(dir, "alerts.yml"));
  const config = (await shipped("prometheus.yml")).replace("https://192.0.2.10:6443", cluster.connection.server);
  await writeFile(join(dir, "prometheus.yml"), config.replaceAll("30s", "2s"));

  const address = `127.0.0.1:${await freePort()}`;
  const flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", `--web.listen-address=${address}`];
  const server = spawn("setpriv", ["--pdeathsig", "KILL", "prometheus", ...flags, "--log.level=error"], {
    cwd: dir,
    stdio: ["ignore", "ignore", "inherit"],
  });
  const exit = once(server, "exit");

  async function api<T>(path: string, query: Record<string, string> = {}): Promise<T> {
    const answer = await fetch(`http://${address}/api/v1/${path}?${new URLSearchParams(query)}`);
    const { data, error } = (await answer.json()) as { data: T; error?: string };
    if (error) throw new Error(`${query.query ?? path}: ${error}`);
    return data;
  }

  async function series(query: string) {
    type Vector = { result: { metric: Record<string, string>; value: [number, string] }[] };
    const { result } = await api<Vector>("query", { query });
    return result.map(({ metric, value }) => ({ labels: metric, value: Number(value[1]) }));
  }

  return {
    token,
    api,
    series,
    values: async (query: string) => (await series(query)).map(({ value }) => value),
    /** The value of each series, by one of its labels. */
    by: async (label: string, query: string) =>
      Object.fromEntries((await series(query)).map(({ labels, value }) => [labels[label], value])),
    /** Those that the rules or the dashboard name, and of which it has never had a series. */
    async unseen() {
      const seen = await api<string[]>("label/__name__/values");
      return (await metricsInUse()).filter((name) => !seen.includes(name));
    },
    async stop() {
      server.kill("SIGKILL");
      await exit;
      await rm(dir, { recursive: true });
      await cluster.kubectlOk(["delete", ...account]);
    },
  };
}
