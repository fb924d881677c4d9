import type { IncomingMessage, ServerResponse } from "node:http";
import type { TLSSocket } from "node:tls";
import { listen } from "../../apiserver/listen.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { seconds } from "../../runtime/clock.ts";
import { membershipPort } from "../../runtime/coordinator-ports.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { TlsFiles } from "../../runtime/identities.ts";
import { admit, type Desk, renew } from "./admit.ts";
import { readMessage } from "./message.ts";
import type { Answers } from "./protocol.ts";
import { seat } from "./seat.ts";

/** Serves join and renewal on a port of their own, so that the API has no route for callers whom it does not know. */
export function serveMembership(desk: Desk, address: string, tls: TlsFiles) {
  const { settings, clock, log } = desk;

  async function answer(request: IncomingMessage): Promise<Answers[keyof Answers]> {
    const body = parse(await readMessage(request));
    const key = (request.socket as TLSSocket).getPeerX509Certificate()?.publicKey;
    if (request.url === "/authority") return { ca: tls.ca };
    if (request.url === "/join") return admit(desk, body);
    if (request.url === "/renew") return renew(desk, body.nodeName, key);
    if (request.url === "/seat") return seat(desk, body.nodeName, key);
    throw new ApiError(404, "NotFound", `this port is for nodes that join; the API is on port ${settings.port}`);
  }

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const cancel = clock.after(seconds(30), () => request.destroy());
    response.setHeader("content-type", "application/json").setHeader("connection", "close");
    try {
      response.end(JSON.stringify(await answer(request)));
    } catch (error) {
      const refusal = error instanceof ApiError ? error : new ApiError(503, "ServiceUnavailable", messageOf(error));
      log.debug(`refused ${request.url}: ${refusal.message}`, { from: request.socket.remoteAddress });
      response.writeHead(refusal.code).end(JSON.stringify(refusal.toStatus()));
    } finally {
      cancel();
    }
  }

  return listen([address], membershipPort(settings), tls, serve);
}

function parse(text: string): Record<string, unknown> {
  try {
    return { ...JSON.parse(text || "{}") };
  } catch {
    throw new ApiError(400, "BadRequest", "the body is not JSON");
  }
}
