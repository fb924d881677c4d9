import { createRequire } from "node:module";
import express, { type Express, type NextFunction, type Request, type Response } from "express";
import type { Reference } from "../resources/definition/metadata.ts";
import { HEARINGS_PATH, type Hearings } from "../resources/heartbeat.ts";
import { ApiError } from "../runtime/api-error.ts";
import { type Clock, seconds } from "../runtime/clock.ts";
import { messageOf } from "../runtime/errors.ts";
import type { Log } from "../runtime/log.ts";
import type { Gate } from "./access/gate.ts";
import { answer } from "./answer.ts";
import { consoleFile, serveConsoleFile } from "./console/files.ts";
import type { Route } from "./console/sign-in.ts";
import { discoveryDocuments } from "./discovery/discovery.ts";
import { openApiDocuments } from "./discovery/openapi.ts";
import { type Endpoint, nameOf, route } from "./endpoint.ts";
import type { Monitoring } from "./monitoring/paths.ts";
import { noSuchPath, notAllowed, unavailable } from "./refusals.ts";
import type { PathRequest } from "./request.ts";
import type { apiMetrics } from "./request-metrics.ts";

const { version }: { version: string } = createRequire(import.meta.url)("skerry/package.json");
/** Clients choose their behaviour by the version of Kubernetes that they find. */
const VERSION = { major: "1", minor: "35", gitVersion: `v1.35.0+skerry.${version}`, platform: `linux/${process.arch}` };

/** Closing at once on a caller that is still sending would reset the connection before it has read the answer. */
const LINGER = seconds(10);

const WEBHOOK = /^\/hooks\/gitsyncs\/([^/]+)\/([^/]+)$/;

const notReady = () => unavailable("not ready: etcd does not answer; see the API server's log");

interface Parts {
  endpoints: Endpoint[];
  gate: Gate;
  /** By "METHOD PATH". These check for themselves who is calling. */
  signIn: Map<string, Route>;
  /** Answers a Git server, which proves itself by a GitSync's secret instead of passing the gate. */
  webhook(sync: Reference, incoming: Request, response: Response): Promise<void>;
  hearings(): Hearings;
  /** Whether the store has been loaded and prepared. */
  started(): boolean;
  /** Rejects unless the store answers. */
  probe(): Promise<void>;
  count: ReturnType<typeof apiMetrics>;
  clock: Clock;
  log: Log;
  monitoring: Monitoring;
}

/** The way of every request: through the gate, to its route, and a Status for whatever goes wrong. */
export function createApp(parts: Parts): Express {
  const { endpoints, gate, webhook, hearings, started, probe, count, clock, log, monitoring } = parts;
  const documents = new Map([...discoveryDocuments(endpoints), ...openApiDocuments(endpoints, VERSION.gitVersion)]);

  async function serve(incoming: Request, response: Response) {
    const began = clock.elapsed();
    let labels = { verb: "other", resource: "" };
    let lasting = false;
    response.once("close", () => {
      count(labels, response.statusCode, lasting ? undefined : clock.elapsed() - began);
      if (!incoming.complete) discardRest(incoming, clock);
    });

    const file = consoleFile(incoming);
    if (file) return serveConsoleFile(file, response);
    if (!started()) throw unavailable("the API server is waiting for etcd; try again");
    const signIn = parts.signIn.get(`${incoming.method} ${incoming.path}`);
    if (signIn) return signIn(incoming, response);
    const [, namespace, name] = (incoming.method === "POST" && WEBHOOK.exec(incoming.path)) || [];
    if (name) {
      labels = { verb: "post", resource: "gitsyncs/webhook" };
      return webhook({ namespace, name }, incoming, response);
    }
    const { caller, request, sight, run } = await gate(incoming, response);
    if (request.type === "path") {
      const monitored = monitoring(request, { incoming, response });
      lasting = monitored?.lasting ?? false;
      return run(monitored?.work ?? (() => servePath(request, response)), lasting);
    }
    const { endpoint, handler } = route(endpoints, request);
    labels = { verb: request.verb, resource: nameOf(endpoint) };
    lasting = request.verb === "watch" || endpoint.stream !== undefined;
    await run(() => handler({ ...request, kind: endpoint.kind, caller, sight, incoming, response }), lasting);
  }

  async function servePath({ verb, path }: PathRequest, response: Response) {
    const document = documents.get(path);
    if (!document && path !== HEARINGS_PATH) throw noSuchPath(path);
    if (verb !== "get") throw notAllowed(`${path} can only be read`);
    if (document) await document(response.req, response);
    else answer(response, 200, JSON.stringify(hearings()));
  }

  async function readiness(_incoming: Request, response: Response) {
    if (!started()) throw notReady();
    // The cause names etcd's address, which is not for anonymous callers.
    await probe().catch(() => Promise.reject(notReady()));
    answer(response, 200, "ok", "text/plain");
  }

  function refuse(error: unknown, incoming: Request, response: Response, _next: NextFunction) {
    const refusal =
      error instanceof ApiError ? error : new ApiError(500, "InternalError", `internal error: ${messageOf(error)}`);
    if (refusal !== error) {
      const cause = error instanceof Error ? error.stack : messageOf(error);
      log.error("a request failed", { method: incoming.method, path: incoming.path, cause });
    }
    if (response.headersSent) return void response.destroy();
    // With this header client-go asks ten more times in silence, which is not wanted for every 429.
    if (refusal.details?.retryAfterSeconds) response.setHeader("retry-after", refusal.details.retryAfterSeconds);
    answer(response, refusal.code, JSON.stringify(refusal.toStatus()));
  }

  return express()
    .disable("x-powered-by")
    .get(["/healthz", "/livez"], (_incoming, response) => answer(response, 200, "ok", "text/plain"))
    .get("/readyz", readiness)
    .get("/version", (_incoming, response) => answer(response, 200, JSON.stringify(VERSION)))
    .use(serve, refuse);
}

function discardRest(incoming: Request, clock: Clock): void {
  const { socket } = incoming;
  if (socket.destroyed) return;
  const cancel = clock.after(LINGER, () => socket.destroy());
  socket.once("close", cancel);
  incoming.once("end", () => {
    cancel();
    socket.off("close", cancel);
  });
  incoming.unpipe().resume();
}
