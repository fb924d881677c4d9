import { once } from "node:events";
import { createServer, type ListenOptions, type Socket } from "node:net";
import { take } from "../take.ts";
import type { Dial } from "./dial.ts";
import { httpProxy } from "./http.ts";
import { SOCKS_VERSION, serveSocks } from "./socks.ts";

/** In each direction, for each sandbox. */
const MOST_CONNECTIONS = 256;

/** Serves SOCKS5 and HTTP on one port. Closing it cuts every connection. */
export async function startProxy(where: ListenOptions | { fd: number }, dial: Dial) {
  const sockets = new Set<Socket>();
  const keep = (socket: Socket) => sockets.add(socket.once("close", () => sockets.delete(socket)));
  let outward = 0;
  const bounded: Dial = async (asked) => {
    if (outward >= MOST_CONNECTIONS) throw new Error(`this sandbox has ${MOST_CONNECTIONS} connections open already`);
    outward++;
    try {
      const made = await dial(asked);
      keep(made.socket.once("close", () => outward--));
      return made;
    } catch (error) {
      outward--;
      throw error;
    }
  };
  const http = httpProxy(bounded);

  async function serve(client: Socket): Promise<void> {
    const first = await take(client, 1);
    client.unshift(first);
    if (first[0] === SOCKS_VERSION) return serveSocks(client, bounded);
    http.emit("connection", client);
    client.resume();
  }
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    keep(client.setMaxListeners(0).on("error", () => client.destroy()));
    serve(client).catch(() => client.destroy());
  });
  server.maxConnections = MOST_CONNECTIONS;
  await once(server.listen(where), "listening");
  // Such as a failure to accept, for want of descriptors.
  server.on("error", () => {});
  return {
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
