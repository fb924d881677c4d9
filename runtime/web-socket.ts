import { text } from "node:stream/consumers";
import type { ConnectionOptions } from "node:tls";
import { WebSocket } from "ws";
import { ApiError } from "./api-error.ts";
import { minutes } from "./clock.ts";
import { messageOf } from "./errors.ts";
import { type Connection, requestOptions, Unreachable } from "./transport.ts";

/** Opens a stream of the API, paused so that nothing is lost before the caller listens. Fails as a request does. */
export function openWebSocket(connection: Connection, path: string, tls?: ConnectionOptions): Promise<WebSocket> {
  const { server } = connection.route?.() ?? connection;
  const url = server.replace(/^https/, "wss").replace(/\/$/, "") + path;
  const socket = new WebSocket(url, {
    ...requestOptions(connection),
    ...(tls as object),
    handshakeTimeout: minutes(1),
  });
  return new Promise((resolve, reject) => {
    socket.on("open", () => {
      socket.pause();
      resolve(socket);
    });
    socket.on("unexpected-response", async (_request, response) => {
      reject(ApiError.fromResponse(response.statusCode ?? 0, await text(response).catch(messageOf)));
      socket.terminate();
    });
    socket.on("error", (cause) => {
      reject(new Unreachable(`no answer from the API server at ${server}: ${cause.message}`, { cause }));
    });
  });
}
