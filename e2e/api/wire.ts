import { randomUUID } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { request } from "node:https";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { Namespace } from "../../resources/core/namespace.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import type { Client } from "../../runtime/client.ts";
import { hasCode } from "../../runtime/errors.ts";
import { type Connection, requestOptions } from "../../runtime/transport.ts";

interface Options {
  method?: string;
  headers?: Record<string, string>;
  /** Text and bytes are sent as they are, anything else as JSON. */
  body?: unknown;
}

export interface WireEvent {
  type: string;
  object: Resource & { code?: number };
}

/** A request as the typed client would never send it, on a connection of its own. The answer is left unread. */
function open(connection: Connection, path: string, options: Options = {}): Promise<IncomingMessage> {
  const { body, headers, method = body === undefined ? "GET" : "POST" } = options;
  const { headers: identity, ...tls } = requestOptions(connection);
  return new Promise((resolve, reject) => {
    const settings = { ...tls, agent: false, method, headers: { ...identity, connection: "keep-alive", ...headers } };
    request(connection.server + path, settings, resolve)
      .on("error", reject)
      .end(typeof body === "string" || Buffer.isBuffer(body) ? body : JSON.stringify(body));
  });
}

/** The status of the answer, and its body: parsed, where it is JSON. */
export async function ask(connection: Connection, path: string, options?: Options) {
  const response = await open(connection, path, options);
  const body = await text(response);
  return {
    code: response.statusCode,
    body: response.headers["content-type"]?.includes("json") ? JSON.parse(body) : body,
  };
}

/** Ends also when the server drops the connection, as it does to a watcher that has read nothing for long. */
async function* eventsIn(response: IncomingMessage): AsyncGenerator<WireEvent> {
  try {
    for await (const line of createInterface({ input: response })) yield JSON.parse(line);
  } catch (error) {
    if (!hasCode(error, "ECONNRESET")) throw error;
  }
}

/** Starts a watch that ends with the running test. `next(n)` resolves to the next n events, or fewer if it ends. */
export async function watchAt(connection: Connection, path: string) {
  const response = await open(connection, path);
  onTestFinished(() => void response.destroy());
  const events = eventsIn(response.on("error", () => {}));
  return async function next(count = Number.POSITIVE_INFINITY): Promise<WireEvent[]> {
    const taken: WireEvent[] = [];
    while (taken.length < count) {
      const { done, value } = await events.next();
      if (done) break;
      taken.push(value);
    }
    return taken;
  };
}

export async function newNamespace(client: Client): Promise<string> {
  return (await client.create(Namespace, { metadata: { name: `t-${randomUUID().slice(0, 8)}` } })).metadata.name;
}

export const namesOf = (objects: Resource[]): string[] => objects.map(({ metadata }) => metadata.name);
