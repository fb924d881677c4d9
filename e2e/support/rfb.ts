import type { Duplex } from "node:stream";
import { createWebSocketStream } from "ws";
import { greetScreen, read } from "../../kubectl-plugin/vnc-password.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { pathOf } from "../../runtime/client.ts";
import type { Connection } from "../../runtime/transport.ts";
import { openWebSocket } from "../../runtime/web-socket.ts";

/** Greets a VNC server as a viewer does (RFC 6143), and shares the screen with others. */
export async function viewScreen(server: Duplex) {
  await greetScreen(server);
  return enterScreen(server);
}

/** What follows the greeting. */
export async function enterScreen(server: Duplex) {
  server.write(Buffer.of(1));
  const init = await read(server, 24);
  return {
    width: init.readUInt16BE(0),
    name: `${await read(server, init.readUInt32BE(20))}`,
    press(key: string) {
      for (const down of [1, 0]) server.write(Buffer.of(4, down, 0, 0, 0, 0, 0, key.charCodeAt(0)));
    },
    close: () => server.destroy(),
  };
}

export async function screenOf(connection: Connection, vm: { namespace: string; name: string }) {
  const socket = await openWebSocket(connection, pathOf(VirtualMachine, vm, "vnc"));
  return viewScreen(createWebSocketStream(socket).on("error", () => {}));
}
