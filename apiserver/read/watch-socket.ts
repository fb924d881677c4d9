import type { IncomingMessage, ServerResponse } from "node:http";
import { type WebSocket, WebSocketServer } from "ws";
import type { Clock } from "../../runtime/clock.ts";
import { KEY_PROTOCOL } from "../../runtime/console-protocol.ts";
import { limits } from "../limits.ts";
import type { WatchStream } from "./watch-stream.ts";

const MOST_BUFFERED = 64 * 1024;

const handshakes = new WebSocketServer({
  noServer: true,
  clientTracking: false,
  // A watcher has nothing to say.
  maxPayload: 1024,
  handleProtocols: (offered) => [...offered].find((protocol) => !protocol.startsWith(KEY_PROTOCOL)) ?? false,
});

/**
 * A watch as a WebSocket with one event in each message, as Kubernetes serves it. A browser opens only six HTTP
 * connections to a host, but hundreds of these. Undefined where the handshake was refused.
 */
export async function watchSocket(
  incoming: IncomingMessage,
  response: ServerResponse,
  clock: Clock,
): Promise<Pick<WatchStream, "open" | "send" | "end"> | undefined> {
  const { socket } = incoming;
  if (socket.destroyed) return undefined;
  const watcher = await new Promise<WebSocket | undefined>((resolve) => {
    socket.once("close", () => resolve(undefined));
    handshakes.handleUpgrade(incoming, socket, Buffer.alloc(0), resolve);
  });
  if (!watcher) return undefined;
  response.statusCode = 101;
  watcher.on("error", () => watcher.terminate());
  return {
    get open() {
      return watcher.readyState === watcher.OPEN;
    },
    send(type, object) {
      const event = `{"type":"${type}","object":${object}}\n`;
      if (watcher.bufferedAmount < MOST_BUFFERED) return void watcher.send(event);
      return new Promise((resolve) => {
        const cancel = clock.after(limits.watcherStall, () => watcher.terminate());
        watcher.send(event, () => resolve(cancel()));
      });
    },
    end: async () => watcher.close(1000),
  };
}
