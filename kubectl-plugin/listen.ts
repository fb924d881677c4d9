import { once } from "node:events";
import { type AddressInfo, createServer, isIPv6, type Server, type Socket } from "node:net";
import { hasCode, messageOf } from "../runtime/errors.ts";

export interface Listener {
  server: Server;
  port: number;
  /** ADDRESS:PORT. */
  at: string;
}

/** With port 0 the kernel picks one. A connection that fails is reported, and the others go on. */
export async function listen(address: string, port: number, serve: (socket: Socket) => Promise<void>) {
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    socket.on("error", () => socket.destroy());
    serve(socket).catch((error) => {
      console.error(`error: ${messageOf(error)}`);
      if (!socket.destroyed) socket.resetAndDestroy();
    });
  });
  await once(server.listen(port, address), "listening").catch((error) => {
    const cause = hasCode(error, "EADDRINUSE") ? "it is in use" : hasCode(error, "EACCES") ? "that takes root" : "";
    throw new Error(
      `cannot listen on port ${port} of ${address}: ${cause ? `${cause}. Choose another` : messageOf(error)}`,
    );
  });
  const bound = server.address() as AddressInfo;
  const at = `${isIPv6(bound.address) ? `[${bound.address}]` : bound.address}:${bound.port}`;
  return { server, port: bound.port, at } satisfies Listener;
}
