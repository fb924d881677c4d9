import { text } from "node:stream/consumers";
import { Cluster } from "../../resources/cluster.ts";
import { Secret } from "../../resources/core/secret.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { HEARINGS_PATH } from "../../resources/heartbeat.ts";
import { kinds } from "../../resources/index.ts";
import { LedgerPage } from "../../resources/ledger-page.ts";
import { CLUSTER_METRICS_PATH, LOG_PATH, METRICS_PATH } from "../../resources/monitoring.ts";
import { Node } from "../../resources/node.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { collectionPath, pathOf } from "../../runtime/api-paths.ts";
import { mapAtOnce } from "../../runtime/at-once.ts";
import type { Client } from "../../runtime/client.ts";
import { type Clock, type Duration, seconds, sleep } from "../../runtime/clock.ts";
import { hasCode, messageOf } from "../../runtime/errors.ts";
import { type ApiRequest, Unreachable } from "../../runtime/transport.ts";
import { Censor } from "./censor.ts";

/** Secrets are never asked for. The ledger is large, and compressed so that nobody could check it. */
const REPORTED = kinds.filter((kind) => kind !== Secret && kind !== LedgerPage);

export interface Gathered {
  /** By their path in the archive. */
  files: Map<string, string>;
  missing: { file: string; problem: string }[];
  /** Set where the API server was not ready: why. Its objects are then the last that it knew. */
  stale?: string | undefined;
}

interface Asking {
  client: Pick<Client, "send">;
  clock: Clock;
  /** For each request. */
  timeout: Duration;
}

const wasCut = (error: unknown): boolean =>
  hasCode(error, "ECONNRESET") || hasCode(error, "EPIPE") || (error instanceof Unreachable && wasCut(error.cause));

async function read(asking: Asking, path: string, query?: ApiRequest["query"], tries = 5): Promise<string> {
  const { client, clock, timeout } = asking;
  const late = new AbortController();
  const cancel = clock.after(timeout, () => late.abort());
  try {
    return await text(await client.send({ method: "GET", path, query, patience: 0, signal: late.signal }));
  } catch (error) {
    if (late.signal.aborted) throw new Error(`no answer in ${timeout / 1000} s`);
    // A connection is cut when another coordinator takes the address over.
    const pause = isApiError(error, "TooManyRequests") ? error.details?.retryAfterSeconds : wasCut(error) && 1;
    if (tries === 1 || !pause) throw error;
    await sleep(clock, seconds(pause));
    return read(asking, path, query, tries - 1);
  } finally {
    cancel();
  }
}

/** Takes what can be had, and notes what cannot. Throws only where not even the API server's version can. */
export async function gather(asking: Asking): Promise<Gathered> {
  const censor = new Censor();
  const { scrubber } = censor;
  const later = new Map<string, () => string>();
  const missing: Gathered["missing"] = [];

  async function part(file: string, take: () => Promise<() => string>): Promise<void> {
    try {
      later.set(file, await take());
    } catch (error) {
      missing.push({ file, problem: messageOf(error) });
    }
  }
  const copy = (file: string, path: string, query?: ApiRequest["query"], clean = (content: string) => content) =>
    part(file, () => read(asking, path, query).then((content) => () => clean(content)));
  const asLog = (content: string) => scrubber.scrubLog(content);

  const version = await read(asking, "/version");
  later.set("version.json", () => version);

  const found = new Map<Kind, Resource[]>();
  const list = (kind: Kind) =>
    part(`objects/${kind.plural}.json`, async () => {
      const path = collectionPath(kind);
      // This version is answered from memory, and so also without etcd.
      const { items }: { items: Resource[] } = JSON.parse(await read(asking, path, { resourceVersion: 0 }));
      found.set(kind, items);
      const shown = items.map((object) => censor.object(kind, object));
      return () => `${JSON.stringify({ apiVersion: "v1", kind: "List", items: shown }, undefined, 2)}\n`;
    });
  const readiness = read(asking, "/readyz").then(() => undefined, messageOf);
  await Promise.all(REPORTED.map(list));

  const all = <T extends Resource>(kind: Kind<T>) => (found.get(kind) ?? []) as T[];
  const coordinators = all(Cluster).flatMap(({ status }) => status.coordinators?.map(({ name }) => name) ?? []);
  const parts = [
    () => copy("cluster-metrics.txt", CLUSTER_METRICS_PATH),
    () => copy("heartbeats.json", HEARINGS_PATH, {}, asLog),
    ...(coordinators.length > 0 ? coordinators : [undefined]).flatMap((coordinator) => {
      const folder = coordinator ? `nodes/${coordinator}/` : "";
      return [
        () => copy(`${folder}apiserver-metrics.txt`, METRICS_PATH, { coordinator }),
        () => copy(`${folder}apiserver.log`, LOG_PATH, { coordinator }, asLog),
      ];
    }),
    ...all(Node)
      .filter(({ status }) => status.endpoint)
      .flatMap(({ metadata }) => [
        () => copy(`nodes/${metadata.name}/agent-metrics.txt`, pathOf(Node, metadata, "metrics")),
        () => copy(`nodes/${metadata.name}/agent.log`, pathOf(Node, metadata, "log"), {}, asLog),
      ]),
  ];
  await mapAtOnce(parts, (take) => take());

  return {
    files: new Map([...later.keys()].sort().map((file) => [file, later.get(file)?.() ?? ""])),
    missing: missing
      .map(({ file, problem }) => ({ file, problem: scrubber.scrub(problem) }))
      .sort((a, b) => a.file.localeCompare(b.file)),
    stale: await readiness,
  };
}
