import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";

const END = Buffer.alloc(0);

/** Carries one TCP connection in a WebSocket, at the pace of the slower. An empty frame ends one direction. */
export function tunnel(socket: WebSocket, connection: Duplex): void {
  connection.on("data", (bytes: Buffer) => {
    connection.pause();
    socket.send(bytes, () => connection.resume());
  });
  connection.on("end", () => socket.send(END, () => {}));
  // A connection that is ending says nothing of its drain.
  for (const event of ["drain", "finish", "close"]) connection.on(event, () => socket.resume());
  socket.on("message", (bytes: Buffer) => {
    if (bytes.length === 0) connection.end();
    else if (connection.writable && !connection.write(bytes)) socket.pause();
  });
  socket.on("error", () => socket.terminate());
  connection.resume();
  socket.resume();
}
