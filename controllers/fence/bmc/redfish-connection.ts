import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import { Agent, request } from "node:https";
import type { TLSSocket } from "node:tls";
import { type Clock, seconds } from "../../../runtime/clock.ts";
import { messageOf } from "../../../runtime/errors.ts";
import { type BmcAccess, BmcFailed } from "./bmc.ts";
import { cutShort, quote, refused, unreachable, wrongCredentials } from "./failure.ts";
import { trustOf } from "./redfish-trust.ts";

/** A dead BMC shows here already. A live one may then take seconds over each password. */
const HANDSHAKE_DEADLINE = seconds(2.5);
const CALL_DEADLINE = seconds(15);
const LARGEST_ANSWER = 2 ** 20;

/** Gets what a link names, or posts `body` to it. The answer is undefined where it is no JSON. */
export type Ask = (link: string, body?: object) => Promise<unknown>;

/** What stands at a path of keys in a BMC's answer, of whatever shape that is. */
export const at = (value: unknown, ...keys: (string | number)[]): unknown =>
  keys.reduce((outer, key) => (outer && typeof outer === "object" ? Reflect.get(outer, key) : undefined), value);

async function documentOf(response: IncomingMessage, access: BmcAccess): Promise<unknown> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response) {
    size += chunk.length;
    if (size > LARGEST_ANSWER) throw refused(access, "answers with more than 1Mi; check that it is a Redfish service");
    chunks.push(chunk);
  }
  try {
    return JSON.parse(Buffer.concat(chunks).toString());
  } catch {
    return undefined;
  }
}

function refusalOf({ statusCode = 0, headers }: IncomingMessage, document: unknown, url: URL, access: BmcAccess) {
  if (statusCode === 401) return wrongCredentials(access);
  const path = quote(url.pathname, access);
  if (statusCode < 400) {
    const target = quote(headers.location ?? "nowhere", access);
    return refused(access, `redirects ${path} to ${target}, which is not followed; correct spec.bmc.address`);
  }
  const words = at(document, "error", "@Message.ExtendedInfo", 0, "Message") ?? at(document, "error", "message");
  const said = `answers ${path} with ${statusCode}${typeof words === "string" ? ` "${quote(words, access)}"` : ""}`;
  if (statusCode === 403) return refused(access, `${said}; check that the account may switch the power`);
  if (statusCode === 404) return refused(access, `${said}; correct spec.bmc.address`);
  return refused(access, `${said}; see the BMC's own log`);
}

/** Runs `work` on one connection to a Redfish service, within one deadline. */
export async function withRedfish<T>(
  access: BmcAccess,
  { clock, signal }: { clock: Clock; signal: AbortSignal },
  work: (ask: Ask) => Promise<T>,
): Promise<T> {
  const { origin } = new URL(`https://${new URL(access.address).host}`);
  const expiry = new AbortController();
  const end = () => expiry.abort();
  const timers = [clock.after(CALL_DEADLINE, end)];
  let agent: Agent | undefined;
  let socket: TLSSocket | undefined;

  const ask: Ask = async (link, body) => {
    const url = URL.canParse(link, origin) ? new URL(link, origin) : undefined;
    if (url?.origin !== origin) {
      throw refused(access, `links to ${quote(link, access)}, which is not followed; put that in spec.bmc.address`);
    }
    // A resumed TLS session would skip the check of the certificate's name.
    agent ??= new Agent({
      ...(await trustOf(access)),
      rejectUnauthorized: true,
      keepAlive: true,
      maxCachedSessions: 0,
    });
    expiry.signal.throwIfAborted();
    const outgoing = request(url, {
      agent,
      method: body ? "POST" : "GET",
      auth: `${access.username}:${access.password}`,
      headers: {
        Accept: "application/json",
        "OData-Version": "4.0",
        ...(body && { "Content-Type": "application/json" }),
      },
      signal: expiry.signal,
    });
    // Once the answer has begun, its own stream reports a failure too.
    outgoing.on("error", () => {});
    outgoing.once("socket", (opened) => {
      socket = opened as TLSSocket;
      if (outgoing.reusedSocket) return;
      const cancel = clock.after(HANDSHAKE_DEADLINE, end);
      timers.push(cancel);
      socket.once("secureConnect", cancel);
    });
    const [response] = (await once(outgoing.end(body && JSON.stringify(body)), "response")) as [IncomingMessage];
    const document = await documentOf(response, access);
    if ((response.statusCode ?? 0) >= 300) throw refusalOf(response, document, url, access);
    return document;
  };

  signal.addEventListener("abort", end);
  try {
    signal.throwIfAborted();
    return await work(ask);
  } catch (error) {
    if (error instanceof BmcFailed) throw error;
    if (signal.aborted) throw cutShort(access);
    const cause = expiry.signal.aborted ? "timed out" : quote(messageOf(error), access);
    if (socket?.authorizationError) {
      const wayOut = `put a valid one of its own, or its authority's, as ca.crt in the Secret ${access.credentialsSecret}`;
      throw refused(access, `has a certificate that is not trusted (${cause}); ${wayOut}`);
    }
    throw unreachable(access, `does not answer (${cause}); check the address, and the way there`);
  } finally {
    signal.removeEventListener("abort", end);
    for (const cancel of timers) cancel();
    agent?.destroy();
  }
}
