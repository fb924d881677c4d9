import type { IncomingMessage } from "node:http";
import type { TLSSocket } from "node:tls";
import type { Clock } from "../runtime/clock.ts";
import { ACCOUNT_ISSUER, type AccountTokens } from "./access/account-tokens.ts";
import { type Credential, unauthorized } from "./access/credential.ts";
import type { OidcTokens } from "./access/oidc.ts";

/** What a request proves. Throws 401 where that is nothing. */
export type Authenticate = (incoming: IncomingMessage) => Promise<Credential>;

export const tokenVerifier = (accounts: AccountTokens, oidc: OidcTokens) => async (token: string) => {
  const issuer = await issuerOf(token);
  return issuer === ACCOUNT_ISSUER ? accounts.verify(token) : oidc.verify(token, issuer);
};

export const bearerToken = ({ headers }: IncomingMessage): string | undefined =>
  /^Bearer +(\S+)$/i.exec(headers.authorization ?? "")?.[1];

export function authenticator(verifyToken: (token: string) => Promise<Credential>, clock: Clock): Authenticate {
  // Reading a certificate costs more than the rest of a request, and a connection keeps the one that it began with.
  const holders = new WeakMap<TLSSocket, Credential>();

  return async (incoming) => {
    // A token goes first: whoever adds --token to an administrator's kubeconfig means to act with less.
    if (incoming.headers.authorization) {
      const token = bearerToken(incoming);
      if (!token) throw unauthorized("the Authorization header holds no bearer token");
      return verifyToken(token);
    }
    const connection = incoming.socket as TLSSocket;
    const holder = holders.get(connection) ?? certificateHolder(connection, clock);
    holders.set(connection, holder);
    return holder;
  };
}

/** Only says who should check the token. */
async function issuerOf(token: string): Promise<unknown> {
  const { decodeJwt } = await import("jose");
  try {
    return decodeJwt(token).iss;
  } catch {
    throw unauthorized("the token is not a JSON Web Token");
  }
}

function certificateHolder(socket: TLSSocket, clock: Clock): Credential {
  const { subject, valid_to } = socket.getPeerCertificate() ?? {};
  if (!subject) throw unauthorized("the request has no client certificate and no token");
  if (!socket.authorized) throw unauthorized(`the client certificate is refused (${socket.authorizationError})`);
  if (typeof subject.CN !== "string" || !subject.CN) throw unauthorized("the client certificate names no one user");
  const expires = Date.parse(valid_to);
  return {
    identity: { user: subject.CN, groups: [subject.O ?? []].flat() },
    lapse: () => (clock.now() > expires ? "the client certificate has expired" : undefined),
  };
}
