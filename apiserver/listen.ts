import { once } from "node:events";
import { type IncomingMessage, type RequestListener, ServerResponse } from "node:http";
import { createServer, type Server } from "node:https";
import type { AddressInfo, Socket } from "node:net";
import { seconds } from "../runtime/clock.ts";
import { messageOf } from "../runtime/errors.ts";
import type { TlsFiles } from "../runtime/identities.ts";

export interface Listener {
  port: number;
  /** Ends every connection, watches and streams included. */
  close(): Promise<void>;
}

const HANDSHAKE_TIME = seconds(30);

/** Serves HTTPS, and perhaps SSH, on one port of each host. With port 0, the first host picks it. */
export async function listen(
  hosts: string[],
  port: number,
  tls: TlsFiles,
  answer: RequestListener,
  ssh?: (socket: Socket) => void,
): Promise<Listener> {
  const servers: Server[] = [];
  const sockets = new Set<Socket>();
  async function close() {
    const closed = servers.map((server) => new Promise((resolve) => server.close(resolve)));
    for (const socket of sockets) socket.destroy();
    await Promise.all(closed);
  }

  for (const host of hosts) {
    const server = serverFor(tls, answer);
    if (ssh) divertSsh(server, ssh);
    server.on("connection", (socket: Socket) => {
      sockets.add(socket.once("close", () => sockets.delete(socket)));
    });
    try {
      await once(server.listen(port, host), "listening");
    } catch (cause) {
      await close();
      throw new Error(`cannot serve the API on ${host} port ${port}: ${messageOf(cause)}; choose another`, { cause });
    }
    servers.push(server);
    port = (server.address() as AddressInfo).port;
  }
  return { port, close };
}

/** An SSH client begins with "SSH-", and no TLS client with that letter. So whoever reaches the API reaches both. */
function divertSsh(server: Server, ssh: (socket: Socket) => void): void {
  const secure = server.listeners("connection");
  server.removeAllListeners("connection").on("connection", (socket: Socket) => {
    const hangUp = () => socket.destroy();
    socket.on("error", hangUp).setTimeout(HANDSHAKE_TIME, hangUp);
    socket.once("readable", () => {
      const first: Buffer | null = socket.setTimeout(0, hangUp).read();
      if (!first) return void hangUp();
      socket.unshift(first);
      if (first[0] === "S".charCodeAt(0)) ssh(socket);
      else for (const listener of secure) listener.call(server, socket);
    });
  });
}

function serverFor(tls: TlsFiles, answer: RequestListener): Server {
  const options = {
    ...tls,
    // A caller without a certificate is let in, so that it gets health, or a Status that says why not.
    requestCert: true,
    rejectUnauthorized: false,
    handshakeTimeout: HANDSHAKE_TIME,
    headersTimeout: seconds(30),
    // An upload may take hours. Other bodies get their deadline where they are read.
    requestTimeout: 0,
    // Longer than clients keep an idle socket, so that they close first.
    keepAliveTimeout: seconds(120),
    keepAlive: true,
    keepAliveInitialDelay: seconds(30),
    noDelay: true,
  };
  // An upgrade takes the way of every other request, so that it meets the same checks.
  return createServer(options, answer).on("upgrade", (request: IncomingMessage, socket: Socket, head: Buffer) => {
    socket.on("error", () => socket.destroy()).unshift(head);
    const response = new ServerResponse(request);
    response.shouldKeepAlive = false;
    response.assignSocket(socket);
    response.once("finish", () => socket.destroySoon());
    answer(request, response);
  });
}
