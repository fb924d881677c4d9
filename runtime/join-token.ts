import { createHash, randomBytes, X509Certificate } from "node:crypto";
import { SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { Secret } from "../resources/core/secret.ts";
import type { Role } from "../resources/node.ts";
import type { Client } from "./client.ts";
import type { Instant } from "./clock.ts";

export const JOIN_TOKEN_TYPE = "skerry.dev/join-token";

const TOKEN = /^(coordinator|hypervisor)\.([0-9a-f]{64})\.[0-9a-f]{32}$/;

export const fingerprintOf = (cert: string): string =>
  createHash("sha256").update(new X509Certificate(cert).raw).digest("hex");

/** A token is ROLE.AUTHORITY.SECRET. Its hash is all that the cluster keeps, as the name of a Secret. */
export const secretOf = (token: string) => ({
  namespace: SYSTEM_NAMESPACE,
  name: `join-${createHash("sha256").update(token).digest("hex")}`,
});

export function parseJoinToken(token: string): { role: Role; authority: string } | undefined {
  const [, role, authority] = TOKEN.exec(token) ?? [];
  return authority ? { role: role === "coordinator" ? "Coordinator" : "Hypervisor", authority } : undefined;
}

/** NaN for a Secret that names no time, which thus never admits. */
export const expiryOf = ({ data }: Secret): Instant =>
  Date.parse(Buffer.from(data?.expires ?? "", "base64").toString());

export async function createJoinToken(client: Client, terms: { ca: string; role: Role; expires: Instant }) {
  const token = [terms.role.toLowerCase(), fingerprintOf(terms.ca), randomBytes(16).toString("hex")].join(".");
  const stringData = { role: terms.role, expires: new Date(terms.expires).toISOString() };
  await client.create(Secret, { metadata: secretOf(token), type: JOIN_TOKEN_TYPE, stringData });
  return token;
}
