import { createPrivateKey, X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { type Instant, minutes } from "../../runtime/clock.ts";
import { administrator, agentOf, apiServer, controllers, type Identity } from "../../runtime/identities.ts";

export const YEAR = minutes(365 * 24 * 60);

/** PEM text. */
export interface KeyPair {
  cert: string;
  key: string;
}

/** etcd has an authority of its own, so that no certificate for the API opens the store behind it. */
export type Authority = "ca" | "etcd-ca";

export interface Leaf {
  identity: Identity;
  /** The names and addresses that it serves under. Every leaf can also act as a client. */
  hosts: string[];
}

export type LeafName = "apiserver" | "admin" | "controllers" | "agent" | "etcd" | "etcd-client";

export const authorityOf = (name: LeafName): Authority => (name.startsWith("etcd") ? "etcd-ca" : "ca");

/** The certificates that a node needs. */
export function leavesOf(nodeName: string, address: string): Record<LeafName, Leaf> {
  const loopback = ["localhost", "127.0.0.1", "::1"];
  return {
    apiserver: { identity: apiServer, hosts: [...new Set([...loopback, address])] },
    admin: { identity: administrator, hosts: [] },
    controllers: { identity: controllers, hosts: [] },
    agent: { identity: agentOf(nodeName), hosts: [nodeName, address] },
    etcd: { identity: { user: "etcd", groups: [] }, hosts: loopback },
    "etcd-client": { identity: apiServer, hosts: [] },
  };
}

/** Whether a stored certificate will serve as this leaf for another year. */
export function isFit({ cert, key }: KeyPair, { identity, hosts }: Leaf, authority: KeyPair, now: Instant): boolean {
  try {
    const certificate = new X509Certificate(cert);
    return (
      certificate.checkPrivateKey(createPrivateKey(key)) &&
      certificate.verify(new X509Certificate(authority.cert).publicKey) &&
      certificate.subject.split("\n").includes(`CN=${identity.user}`) &&
      hosts.every((host) => (isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host))) &&
      Date.parse(certificate.validFrom) <= now &&
      Date.parse(certificate.validTo) > now + YEAR
    );
  } catch {
    return false;
  }
}
