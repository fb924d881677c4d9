import type { IncomingMessage } from "node:http";
import type { TLSSocket } from "node:tls";
import { ApiError } from "../runtime/api-error.ts";
import type { Identity } from "../runtime/identities.ts";

// Reading a certificate costs more than the rest of a request, and a connection keeps the one that it began with.
const holders = new WeakMap<TLSSocket, Identity>();

/** Who is calling. Throws 401 for a caller that has not proved it. */
export function authenticate(incoming: IncomingMessage): Identity {
  const socket = incoming.socket as TLSSocket;
  const holder = holders.get(socket) ?? certificateHolder(socket);
  holders.set(socket, holder);
  return holder;
}

function certificateHolder(socket: TLSSocket): Identity {
  const subject = socket.getPeerCertificate()?.subject;
  if (!subject) throw unauthorized("the request has no client certificate");
  if (!socket.authorized) throw unauthorized(`the client certificate is refused (${socket.authorizationError})`);
  if (typeof subject.CN !== "string" || !subject.CN) throw unauthorized("the client certificate names no one user");
  return { user: subject.CN, groups: [subject.O ?? []].flat() };
}

const unauthorized = (cause: string) =>
  new ApiError(401, "Unauthorized", `Unauthorized: ${cause}; use a kubeconfig that this cluster issued`);
