import { once } from "node:events";
import { type IncomingMessage, type ServerResponse, STATUS_CODES } from "node:http";
import { createServer } from "node:https";
import type { AddressInfo, Socket } from "node:net";
import { type Duplex, Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { TLSSocket } from "node:tls";
import { WebSocketServer } from "ws";
import { ApiError } from "../../runtime/api-error.ts";
import { seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { apiServer, nodeOf, type TlsFiles } from "../../runtime/identities.ts";
import type { Log } from "../../runtime/log.ts";
import { splice } from "../../runtime/splice.ts";
import { LibvirtTimeout, LibvirtUnreachable } from "../libvirt/libvirt.ts";
import { TUNNEL_PROTOCOL } from "../peers/peer.ts";
import type { PeerRoutes } from "../peers/routes.ts";
import { openConsole } from "./console.ts";
import { withBody } from "./request-body.ts";
import { type Routes, routes, type Sources, sendJson, type WebSocketRoute } from "./routes.ts";
import { openScreen } from "./screen.ts";

const MOST_CONNECTIONS = 1024;
const LARGEST_CONSOLE_FRAME = 2 ** 20;

interface StreamsOptions extends Sources {
  address: string;
  /** Where it is left out or taken, the kernel picks one. */
  port?: number | undefined;
  tls: TlsFiles;
  log: Log;
  peers?: PeerRoutes;
  /** Those that other parts of the agent answer to the API server. */
  routes?: Routes;
  webSockets?: Record<string, WebSocketRoute>;
}

const WEB_SOCKETS: Record<string, WebSocketRoute> = {
  "GET virtualmachines/console": openConsole,
  "GET virtualmachines/vnc": openScreen,
};

const webSocketFor = (route: string, options: StreamsOptions) => WEB_SOCKETS[route] ?? options.webSockets?.[route];

/** Serves `/PLURAL/UID/STREAM` to the API server, and the peers' routes to other agents. */
export async function startStreams(options: StreamsOptions): Promise<{ port: number; close(): Promise<void> }> {
  const server = createServer({
    ...options.tls,
    requestCert: true,
    rejectUnauthorized: true,
    handshakeTimeout: seconds(10),
    // Longer than clients keep an idle socket, so that a request never meets one that is just closing.
    keepAliveTimeout: seconds(90),
    // An upload may take hours. Turning this limit off would turn off the one on headers too.
    requestTimeout: 0,
    headersTimeout: seconds(120),
    keepAlive: true,
    keepAliveInitialDelay: seconds(30),
  });
  server.maxConnections = MOST_CONNECTIONS;
  const webSockets = new WebSocketServer({ noServer: true, maxPayload: LARGEST_CONSOLE_FRAME });
  // The server's own list of connections leaves out those that were upgraded.
  const sockets = new Set<Duplex>();
  server.on("connection", (socket) => sockets.add(socket.on("close", () => sockets.delete(socket))));
  server.on("request", (request, response) => void serve(request, response, options));
  server.on(
    "upgrade",
    (request, socket, head) => void serveUpgrade(request, socket as Socket, head, webSockets, options),
  );

  const listen = (port: number) => once(server.listen(port, options.address), "listening");
  await listen(options.port ?? 0).catch(() => listen(0));
  return {
    port: (server.address() as AddressInfo).port,
    async close() {
      const closed = new Promise((resolve) => server.close(resolve));
      for (const socket of sockets) socket.destroy();
      await closed;
    },
  };
}

async function serve(request: IncomingMessage, response: ServerResponse, options: StreamsOptions): Promise<void> {
  const hangUp = new AbortController();
  response.on("close", () => hangUp.abort());
  try {
    const { route, node, ...target } = admit(request);
    if (node) return await servePeer(request, response, options);
    const answer = routes[route] ?? options.routes?.[route];
    if (webSocketFor(route, options) && !answer)
      throw new ApiError(400, "BadRequest", `the ${route.split("/")[1]} is a WebSocket. See: kubectl skerry --help`);
    if (!answer) throw noSuchStream(request);
    await answer({ ...target, request, response, signal: hangUp.signal }, options);
  } catch (error) {
    if (hangUp.signal.aborted) return;
    const refusal = refusalFor(error, request, options.log);
    if (response.headersSent) response.destroy();
    else sendJson(response, refusal.code, refusal.toStatus());
  }
}

async function servePeer(request: IncomingMessage, response: ServerResponse, { peers, clock }: StreamsOptions) {
  const { route, node = "", uid, query } = admit(request);
  const answer = peers?.requests[route];
  if (!answer) throw notAdmitted();
  const result = await withBody(request, clock, (body) => answer({ node, uid, query, body }));
  if (result instanceof Readable) await pipeline(result, response);
  else sendJson(response, 200, result);
}

async function serveUpgrade(
  request: IncomingMessage,
  socket: Socket,
  head: Buffer,
  webSockets: WebSocketServer,
  options: StreamsOptions,
): Promise<void> {
  socket.on("error", () => socket.destroy());
  try {
    const { route, node, uid, query } = admit(request);
    if (node) {
      const open = options.peers?.tunnels[route];
      if (!open) throw notAdmitted();
      const far = await open({ node, uid, query, body: request });
      socket.write(`HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: ${TUNNEL_PROTOCOL}\r\n\r\n`);
      socket.unshift(head);
      return splice(socket, far);
    }
    const open = webSocketFor(route, options);
    if (!open) throw noSuchStream(request);
    const { far, join } = await open({ uid, query }, options);
    if (socket.destroyed) far.destroy();
    socket.on("close", () => far.destroy());
    webSockets.handleUpgrade(request, socket, head, join);
  } catch (error) {
    const refusal = refusalFor(error, request, options.log);
    const body = JSON.stringify(refusal.toStatus());
    const lines = [
      `HTTP/1.1 ${refusal.code} ${STATUS_CODES[refusal.code]}`,
      "Connection: close",
      "Content-Type: application/json",
      `Content-Length: ${Buffer.byteLength(body)}`,
    ];
    socket.end(`${lines.join("\r\n")}\r\n\r\n${body}`, () => socket.destroy());
  }
}

/** Checks who is calling, and reads what they ask for. */
function admit(request: IncomingMessage) {
  // Every user's certificate comes from the same CA, and only the API server has checked what they may do.
  const { CN: user, O: groups = [] } = (request.socket as TLSSocket).getPeerCertificate().subject ?? {};
  const node = nodeOf({ user: `${user}`, groups: [groups].flat() });
  if (user !== apiServer.user && !node) throw notAdmitted();
  const { pathname, searchParams } = new URL(request.url ?? "/", "https://agent");
  const [, plural, uid, stream] = /^\/(\w+)\/([\w-]+)\/(\w+)$/.exec(pathname) ?? [];
  if (!uid) throw noSuchStream(request);
  return { route: `${request.method} ${plural}/${stream}`, node, uid, query: searchParams };
}

const notAdmitted = () =>
  new ApiError(403, "Forbidden", "an agent answers this only to the API server. Send the request there");

const noSuchStream = ({ method, url }: IncomingMessage) =>
  new ApiError(404, "NotFound", `this node's agent has no stream for ${method} ${url}`);

function refusalFor(error: unknown, { method, url }: IncomingMessage, log: Log): ApiError {
  if (error instanceof ApiError) return error;
  if (error instanceof LibvirtUnreachable) return new ApiError(503, "ServiceUnavailable", error.message);
  if (error instanceof LibvirtTimeout) return new ApiError(504, "Timeout", error.message);
  log.error("a stream failed", { method, url, error: messageOf(error) });
  return new ApiError(500, "InternalError", messageOf(error));
}
