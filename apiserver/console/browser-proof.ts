// What a browser's request carries by itself, and what only the console's own page can add.
import type { IncomingMessage } from "node:http";
import { ApiError } from "../../runtime/api-error.ts";
import { KEY_HEADER, KEY_PROTOCOL } from "../../runtime/console-protocol.ts";
import { keyId } from "../access/keys.ts";

/** Cookies ignore ports, so the name tells the clusters of one host apart. */
export const cookieName = (masterKey: Buffer): string => `__Host-skerry-${keyId(masterKey).slice(0, 8)}`;

export const cookieLine = (name: string, value: string, lifetimeSeconds: number): string =>
  `${name}=${value}; Path=/; Max-Age=${lifetimeSeconds}; Secure; HttpOnly; SameSite=Strict`;

export const protocolsOf = ({ headers }: IncomingMessage): string[] =>
  headers["sec-websocket-protocol"]?.split(",").map((protocol) => protocol.trim()) ?? [];

/**
 * A session's secret has two halves. No script can read the cookie, but any other port of the host is sent it. The key
 * is kept by the page, where only its own origin can read it. Undefined for a request that brings no key.
 */
export function sessionSecret(incoming: IncomingMessage, name: string): string | undefined {
  const offered = protocolsOf(incoming).find((protocol) => protocol.startsWith(KEY_PROTOCOL));
  const key = incoming.headers[KEY_HEADER]?.toString() ?? offered?.slice(KEY_PROTOCOL.length);
  if (key === undefined) return undefined;
  const cookies = incoming.headers.cookie?.split(/;\s*/) ?? [];
  return secretOf(cookies.find((cookie) => cookie.startsWith(`${name}=`))?.slice(name.length + 1) ?? "", key);
}

export const secretOf = (cookie: string, key: string): string => `${cookie} ${key}`;

/** Throws for a request that a page of another origin has made, be that only another port. */
export function refuseOtherSites({ headers }: IncomingMessage): void {
  const { origin, host, "sec-fetch-site": site } = headers;
  // Chromium sends no Sec-Fetch-Site with a WebSocket.
  const isForeign = site ? site !== "same-origin" && site !== "none" : origin && origin !== `https://${host}`;
  if (isForeign) throw new ApiError(403, "Forbidden", "forbidden: a page of another site made this request");
}

/** WebSocket libraries make up an Origin, so that header alone does not tell. No page can change its browser's name. */
export const isBrowser = ({ headers }: IncomingMessage): boolean =>
  headers["sec-fetch-site"] !== undefined || (headers["user-agent"]?.startsWith("Mozilla/") ?? false);
