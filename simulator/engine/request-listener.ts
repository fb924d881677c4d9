import type { IncomingMessage, RequestListener, ServerResponse } from "node:http";
import type { Identity } from "../../runtime/identities.ts";
import type { Exchange } from "./web.ts";

const socketOf = ({ user, groups }: Identity) => ({
  authorized: true,
  destroyed: false,
  bytesRead: 0,
  bytesWritten: 0,
  getPeerCertificate: () => ({ subject: { CN: user, O: groups }, valid_to: "2099-01-01T00:00:00Z" }),
});

/**
 * Has a server of Node's answer exchanges. It gets as much of a request and a response as Skerry's API server uses,
 * all as their own properties, since express replaces their prototypes.
 */
export function servedBy(listener: RequestListener): (exchange: Exchange) => void {
  const sockets = new WeakMap<Identity, ReturnType<typeof socketOf>>();
  return (exchange) => {
    const { caller, method, url, headers, body } = exchange;
    const shared = sockets.get(caller) ?? socketOf(caller);
    sockets.set(caller, shared);
    // The server cuts off a watch by its connection.
    const socket = url.includes("watch=true") ? { ...shared, destroy: (): void => response.destroy() } : shared;

    let take: ((chunk: Buffer) => void) | undefined;
    function onRequest(event: string, action: (chunk?: Buffer) => void) {
      if (event === "data") take = action;
      if (event === "end") {
        if (body !== undefined) take?.(Buffer.from(body));
        action();
      }
      return incoming;
    }
    const incoming = {
      method,
      url,
      headers,
      socket,
      complete: true,
      destroyed: false,
      on: onRequest,
      once: onRequest,
      off: (): unknown => incoming,
    };

    const closers: (() => void)[] = [];
    let streaming = false;
    function close() {
      response.destroyed = true;
      for (const closer of closers.splice(0)) closer();
    }
    function onResponse(event: string, action: () => void) {
      if (event === "close" && response.destroyed) queueMicrotask(action);
      else if (event === "close") closers.push(action);
      return response;
    }
    const response = {
      socket,
      statusCode: 200,
      headersSent: false,
      destroyed: false,
      on: onResponse,
      once: onResponse,
      off: (): unknown => response,
      setHeader() {},
      writeHead(code: number) {
        response.statusCode = code;
        response.headersSent = true;
        return response;
      },
      flushHeaders() {
        streaming = true;
        exchange.open();
      },
      write(chunk: string) {
        exchange.write(chunk);
        return true;
      },
      end(bytes?: Buffer) {
        if (streaming) exchange.end();
        else exchange.answer(response.statusCode, bytes?.toString() ?? "");
        close();
      },
      destroy() {
        if (streaming) exchange.end();
        close();
      },
    };
    exchange.onHangUp = close;
    listener(incoming as unknown as IncomingMessage, response as unknown as ServerResponse);
  };
}
