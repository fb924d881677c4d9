import type { IncomingMessage } from "node:http";
import { Agent, request } from "node:https";
import { isIPv6 } from "node:net";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { ApiError } from "./api-error.ts";
import { type Duration, seconds } from "./clock.ts";
import { messageOf } from "./errors.ts";

/** Where an API server is, and who is calling. Certificates and keys are PEM text. */
export interface Connection {
  server: string;
  ca?: string | undefined;
  cert?: string | undefined;
  key?: string | undefined;
  token?: string | undefined;
  /** The name to expect in the server's certificate, where that is not the one in `server`. */
  serverName?: string | undefined;
  /** Sent with every request. */
  headers?: Record<string, string> | undefined;
  /** Where several servers would do: the one to call now, in place of `server`. */
  route?: (() => Route) | undefined;
}

export interface Route {
  server: string;
  /** Aborts when another server takes its place, which ends the requests that are still open. */
  abandoned?: AbortSignal;
}

export const httpsUrl = (address: string, port: number): string =>
  `https://${isIPv6(address) ? `[${address}]` : address}:${port}`;

export interface ApiRequest {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  path: string;
  query?: Record<string, string | number | boolean | undefined>;
  headers?: Record<string, string>;
  /** A stream is sent as it is, anything else as JSON. */
  body?: unknown;
  /** How long the server may be silent. The default is 30 s; 0 waits for ever. */
  patience?: Duration;
  signal?: AbortSignal | undefined;
}

/** No answer came, so a write may or may not have been stored. */
export class Unreachable extends Error {
  override readonly name = "Unreachable";
}

/** Carries requests to the API server. Tests and the simulator can put their own in its place. */
export interface Transport {
  /** Resolves to the body of a successful answer. Throws ApiError for any other, and Unreachable for none. */
  send(request: ApiRequest): Promise<Readable>;
  close(): void;
}

/** Makes the transport for a connection. */
export type Dial = (connection: Connection) => Transport;

/** What `https.request` and WebSocket clients need in order to call as this connection. */
export function requestOptions({ ca, cert, key, serverName, token, headers }: Connection) {
  return {
    ca,
    cert,
    key,
    servername: serverName,
    headers: { "user-agent": "skerry", ...(token && { authorization: `Bearer ${token}` }), ...headers },
  };
}

export function httpsTransport(connection: Connection): Transport {
  const { headers: identity, ...tls } = requestOptions(connection);
  // Idle sockets are dropped here first, so that a request never meets one that the server is just closing.
  const agent = new Agent({ ...tls, keepAlive: true, timeout: seconds(30), noDelay: true });

  function open({ method, path, query = {}, headers, body, patience = seconds(30), signal }: ApiRequest) {
    const { server, abandoned }: Route = connection.route?.() ?? connection;
    const unreachable = (cause: unknown) =>
      new Unreachable(`no answer from the API server at ${server}: ${messageOf(cause)}`, { cause });
    const url = new URL(server.replace(/\/$/, "") + path);
    for (const [name, value] of Object.entries(query)) if (value !== undefined) url.searchParams.set(name, `${value}`);
    const json = body === undefined || body instanceof Readable ? undefined : JSON.stringify(body);
    const framing = json && { "content-type": "application/json", "content-length": Buffer.byteLength(json) };

    return new Promise<IncomingMessage>((resolve, reject) => {
      const options = { agent, method, signal, timeout: patience };
      const outgoing = request(url, { ...options, headers: { ...identity, ...framing, ...headers } }, resolve);
      outgoing.setTimeout(patience, () => outgoing.destroy(new Error(`silent for ${patience / 1000} s`)));
      outgoing.on("error", (error) => reject(signal?.aborted ? error : unreachable(error)));
      const giveUp = () => outgoing.destroy(new Error("another coordinator has taken its place"));
      abandoned?.addEventListener("abort", giveUp);
      outgoing.once("close", () => abandoned?.removeEventListener("abort", giveUp));
      if (body instanceof Readable) body.on("error", (error) => outgoing.destroy(error)).pipe(outgoing);
      else outgoing.end(json);
    });
  }

  return {
    async send(apiRequest) {
      const response = await open(apiRequest);
      const code = response.statusCode ?? 0;
      if (code < 300) return response;
      throw ApiError.fromResponse(code, await text(response).catch(messageOf));
    },
    close: () => agent.destroy(),
  };
}
