import { randomInt } from "node:crypto";
import { once } from "node:events";
import { createServer, type Server } from "node:net";
import { hasCode } from "./errors.ts";

export async function listen(host: string, port: number): Promise<Server> {
  const server = createServer().listen(port, host);
  await once(server, "listening");
  return server;
}

/**
 * Listens on a loopback port: `preferred` if it is free, else any. The port is below the kernel's range for outgoing
 * connections, so that none of those takes it while its service restarts.
 */
export async function listenOnFreePort(preferred?: number): Promise<{ server: Server; port: number }> {
  for (let tries = 0; tries < 100; tries++) {
    const port = (tries === 0 && preferred) || randomInt(20_000, 32_000);
    try {
      return { server: await listen("127.0.0.1", port), port };
    } catch (error) {
      if (!hasCode(error, "EADDRINUSE")) throw error;
    }
  }
  throw new Error("found no free loopback port between 20000 and 32000");
}

export async function freePort(): Promise<number> {
  const { server, port } = await listenOnFreePort();
  await once(server.close(), "close");
  return port;
}
