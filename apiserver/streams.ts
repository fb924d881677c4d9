import type { ClientRequest, IncomingHttpHeaders, IncomingMessage } from "node:http";
import { request } from "node:https";
import type { Socket } from "node:net";
import { pipeline } from "node:stream";
import type { PeerCertificate } from "node:tls";
import { LEASE_HEADER } from "../resources/core/lease.ts";
import { Node } from "../resources/node.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { seconds } from "../runtime/clock.ts";
import { KEY_HEADER, KEY_PROTOCOL } from "../runtime/console-protocol.ts";
import { messageOf } from "../runtime/errors.ts";
import { agentOf } from "../runtime/identities.ts";
import { splice } from "../runtime/splice.ts";
import { protocolsOf } from "./console/browser-proof.ts";
import type { Call } from "./endpoint.ts";
import { limits } from "./limits.ts";
import { forwardingOf } from "./port-forward.ts";
import { notFound, unavailable } from "./refusals.ts";
import type { Services } from "./services.ts";

/** The caller's credentials, and what is about one connection only. Node throws on a `Trailer` without chunks. */
const WITHHELD = new RegExp(
  `^(authorization|proxy-.*|cookie|${KEY_HEADER}|impersonate-.*|${LEASE_HEADER}|host|connection|keep-alive|expect|trailer)$`,
);

const passable = (headers: IncomingHttpHeaders) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => !WITHHELD.test(name)));

/** The options by which a request reaches the process with this certificate, or nobody. */
export function onlyTo(user: string) {
  return {
    // A resumed TLS session would skip the check of the name.
    agent: false,
    checkServerIdentity: (_host: string, { subject }: PeerCertificate) =>
      subject.CN === user ? undefined : new Error(`the certificate there is that of ${subject.CN}, not ${user}`),
  };
}

/** Passes a stream's request to the agent of the object's node, and the answer back, with no limit on size or time. */
export async function passToAgent(call: Call, services: Services): Promise<void> {
  const { kind, name = "", namespace, subresource, incoming } = call;
  const { cache } = services;
  await cache.catchUp();
  const object = cache.get(kind, { name, namespace })?.object;
  if (!object) throw notFound(kind, name);
  const asked = incoming.url?.match(/\?.*/)?.[0] ?? "";
  const { node, query } =
    kind === VirtualMachine && subresource === "portforward"
      ? forwardingOf(object as VirtualMachine, new URLSearchParams(asked), { get: (...of) => cache.get(...of)?.object })
      : { node: kind.streams?.node(object), query: asked };
  if (!node) {
    throw unavailable(
      `${name} is on no node yet, so it has no ${subresource}. See: kubectl describe ${kind.singular} ${name}`,
    );
  }
  const away = (cause: string) =>
    unavailable(`${name}: the agent on node ${node} ${cause}. See: kubectl describe nodes.skerry.dev ${node}`);
  const endpoint = cache.get(Node, { name: node })?.object.status.endpoint;
  if (!endpoint) throw away("has not said where it listens");
  const path = `/${kind.plural}/${object.metadata.uid}/${subresource}${query}`;
  await passOn(call, { ...endpoint, user: agentOf(node).user, path }, services, away);
}

type Exchange = Pick<Call, "incoming" | "response">;

/** Makes a request anew as the API server, to a process whose certificate must be that of `user`. */
export async function passOn(
  call: Exchange,
  { address, port, user, path }: { address: string; port: number; user: string; path: string },
  { clock, tls }: Services,
  away: (cause: string) => Error,
): Promise<void> {
  const { incoming, response } = call;
  if (incoming.socket.destroyed) return;
  const protocols = protocolsOf(incoming).filter((protocol) => !protocol.startsWith(KEY_PROTOCOL));
  const { "sec-websocket-protocol": _offered, ...headers } = passable(incoming.headers);
  if (protocols.length > 0) headers["sec-websocket-protocol"] = protocols.join(", ");

  const outgoing = request({
    ...tls,
    host: address,
    port,
    method: incoming.method,
    path,
    // Told to close, an agent that refuses an upload early would reset the connection under its own answer.
    headers: { ...headers, connection: incoming.headers.upgrade ? "Upgrade" : "keep-alive" },
    ...onlyTo(user),
  });
  const connected = clock.after(limits.agentConnectTime, () => outgoing.destroy(new Error("it took too long")));
  outgoing.once("close", connected).once("socket", (socket) => {
    socket.once("secureConnect", () => {
      connected();
      socket.setNoDelay().setKeepAlive(true, seconds(30));
    });
  });
  response.once("close", () => outgoing.destroy());
  await relay(call, outgoing).catch((error) => {
    throw away(`does not answer at ${address} port ${port}: ${messageOf(error)}`);
  });
}

/** Resolves when the answer has begun. */
function relay({ incoming, response }: Exchange, outgoing: ClientRequest): Promise<void> {
  return new Promise((resolve, reject) => {
    outgoing.on("error", reject);
    outgoing.once("response", (answer) => {
      response.writeHead(answer.statusCode ?? 502, passable(answer.headers)).flushHeaders();
      // A break on either side ends the other, so that a cut stream never looks complete.
      pipeline(answer, response, () => {});
      resolve();
    });
    outgoing.once("upgrade", (answer, agent, head) => {
      response.statusCode = 101;
      switchProtocols(incoming.socket, agent, answer, head);
      resolve();
    });
    if (incoming.method === "GET" && !incoming.headers["content-length"]) outgoing.end();
    else incoming.pipe(outgoing).flushHeaders();
  });
}

function switchProtocols(caller: Socket, agent: Socket, { headers }: IncomingMessage, head: Buffer): void {
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
  caller.write(`HTTP/1.1 101 Switching Protocols\r\n${lines.join("")}\r\n`);
  agent.unshift(head);
  splice(caller, agent);
}
