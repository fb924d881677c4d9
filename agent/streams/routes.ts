import type { IncomingMessage, ServerResponse } from "node:http";
import type { Duplex, Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { WebSocket } from "ws";
import { ApiError } from "../../runtime/api-error.ts";
import type { Clock } from "../../runtime/clock.ts";
import type { Metrics } from "../../runtime/metrics.ts";
import type { Libvirt } from "../libvirt/libvirt.ts";
import { diagnosticRoutes } from "./diagnostics.ts";
import { runInGuest } from "./exec.ts";
import { readGuestCommand } from "./exec-request.ts";
import type { Guest } from "./guest.ts";
import { withBody } from "./request-body.ts";
import { serialLog } from "./serial-log.ts";

/** What the routes ask of the rest of the agent. */
export interface Sources {
  libvirt: Libvirt;
  clock: Clock;
  metrics: Metrics;
  /** Undefined when that VM has no instance on this node. */
  guestOf(vmUid: string): Guest | undefined;
  /** Refuses by throwing ApiError. */
  receiveImage(imageUid: string, body: Readable): Promise<void>;
}

interface Call {
  uid: string;
  query: URLSearchParams;
  request: IncomingMessage;
  response: ServerResponse;
  /** Aborts when the caller hangs up. */
  signal: AbortSignal;
}

/** Opens what a WebSocket leads to, or refuses by throwing ApiError. `far` is destroyed when the caller goes. */
export type WebSocketRoute = (
  call: Pick<Call, "uid" | "query">,
  sources: Sources,
) => Promise<{ far: Duplex; join(caller: WebSocket): void }>;

/** By method, plural and stream. */
export type Routes = Record<string, (call: Call, sources: Sources) => Promise<void>>;

export const routes: Routes = {
  async "GET virtualmachines/log"({ uid, query, response, signal }, sources) {
    const { logFile } = requireGuest(uid, sources);
    const following = ["true", "1"].includes(query.get("follow") ?? "");
    const follow = () => following && sources.guestOf(uid) !== undefined;
    const log = serialLog(logFile, { tailLines: tailLinesIn(query), follow, clock: sources.clock, signal });
    // The guest writes these bytes, so a browser must not guess that they are a page.
    response.writeHead(200, { "content-type": "text/plain", "x-content-type-options": "nosniff" }).flushHeaders();
    await pipeline(log, response);
  },

  async "POST virtualmachines/exec"({ uid, request, response, signal }, sources) {
    const { libvirt, clock } = sources;
    const command = await withBody(request, clock, readGuestCommand);
    sendJson(response, 200, await runInGuest(requireGuest(uid, sources), command, { libvirt, clock, signal }));
  },

  async "PUT images/content"({ uid, request, response }, sources) {
    await withBody(request, sources.clock, (body) => sources.receiveImage(uid, body));
    sendSuccess(response);
  },

  async "GET nodes/metrics"({ response }, { metrics }) {
    const text = await metrics.metrics();
    response.writeHead(200, { "content-type": metrics.contentType }).end(text);
  },

  ...diagnosticRoutes,
};

export function requireGuest(uid: string, sources: Sources): Guest {
  const guest = sources.guestOf(uid);
  if (guest) return guest;
  throw new ApiError(409, "GuestNotRunning", "the VM has no run on its node. See why with: kubectl get vm -o wide");
}

export function sendJson(response: ServerResponse, code: number, body: object): void {
  response.writeHead(code, { "content-type": "application/json" }).end(JSON.stringify(body));
}

export const sendSuccess = (response: ServerResponse): void =>
  sendJson(response, 200, { apiVersion: "v1", kind: "Status", metadata: {}, status: "Success", code: 200 });

function tailLinesIn(query: URLSearchParams): number | undefined {
  const text = query.get("tailLines");
  if (text === null) return undefined;
  if (/^\d+$/.test(text)) return Number(text);
  throw new ApiError(400, "BadRequest", `tailLines is "${text}", but must be a whole number of 0 or more`);
}
