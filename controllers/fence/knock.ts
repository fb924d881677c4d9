import { connect } from "node:net";
import type { Endpoint } from "../../resources/transfer.ts";
import { seconds } from "../../runtime/clock.ts";
import { hasCode } from "../../runtime/errors.ts";

/** Refuses: the kernel runs, and no agent does. A frozen node takes the connection, and is Silent. */
export type Door = "Answers" | "Refuses" | "Silent";

export type Knock = (endpoint: Endpoint, signal: AbortSignal) => Promise<Door>;

/** A TLS server that runs hangs up on anything that is not TLS. */
export const knock: Knock = ({ address, port }, signal) =>
  new Promise((resolve) => {
    const socket = connect({ host: address, port, signal, timeout: seconds(2) });
    const find = (door: Door) => {
      resolve(door);
      socket.destroy();
    };
    socket.on("connect", () => socket.write("HEAD / HTTP/1.0\r\n\r\n"));
    socket.on("data", () => find("Answers")).on("end", () => find("Answers"));
    socket.on("timeout", () => find("Silent"));
    socket.on("error", (error) =>
      find(hasCode(error, "ECONNREFUSED") ? "Refuses" : hasCode(error, "ECONNRESET") ? "Answers" : "Silent"),
    );
  });
