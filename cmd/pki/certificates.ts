import { createHash, createPrivateKey, generateKeyPairSync, type KeyObject, X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { memberGroup } from "../../resources/node.ts";
import { type Duration, type Instant, minutes } from "../../runtime/clock.ts";
import { administrator, agentOf, apiServer, controllers, type Identity } from "../../runtime/identities.ts";

export const YEAR = minutes(365 * 24 * 60);
export const DEFAULT_LIFETIME = 3 * YEAR;
/** A certificate begins a day early, for peers whose clocks are behind. */
export const BACKDATING = minutes(24 * 60);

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
  lifetime?: Duration | undefined;
}

export type LeafName = "apiserver" | "admin" | "controllers" | "agent" | "etcd" | "etcd-client";

export const authorityOf = (name: LeafName): Authority => (name.startsWith("etcd") ? "etcd-ca" : "ca");

export const newKey = (): string =>
  generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({ type: "pkcs8", format: "pem" }).toString();

/** A server is known by its agent's key, which it keeps through every renewal. */
export const memberIdOf = (publicKey: KeyObject): string =>
  createHash("sha256")
    .update(publicKey.export({ type: "spki", format: "der" }))
    .digest("hex")
    .slice(0, 40);

interface Holder {
  nodeName: string;
  address: string;
  memberId: string;
  lifetime?: Duration | undefined;
}

export function agentLeaf({ nodeName, address, memberId, lifetime }: Holder): Leaf {
  const { user, groups } = agentOf(nodeName);
  return { identity: { user, groups: [...groups, memberGroup(memberId)] }, hosts: [nodeName, address], lifetime };
}

/** The certificates that a coordinator needs. */
export function leavesOf(holder: Holder): Record<LeafName, Leaf> {
  const { address, lifetime } = holder;
  const hosts = [...new Set(["localhost", "127.0.0.1", "::1", address])];
  return {
    apiserver: { identity: apiServer, hosts, lifetime },
    // Its kubeconfig is copied to places where nothing renews it.
    admin: { identity: administrator, hosts: [] },
    controllers: { identity: controllers, hosts: [], lifetime },
    agent: agentLeaf(holder),
    etcd: { identity: { user: "etcd", groups: [] }, hosts, lifetime },
    "etcd-client": { identity: apiServer, hosts: [], lifetime },
  };
}

/** When a certificate has only `share` of its life left. */
export function whenLeft(cert: string, share: number): Instant {
  const { validFrom, validTo } = new X509Certificate(cert);
  return Date.parse(validTo) - share * (Date.parse(validTo) - Date.parse(validFrom) - BACKDATING);
}

/** Whether a stored certificate serves as this leaf, and is in the first half of its life. */
export function isFit({ cert, key }: KeyPair, { identity, hosts }: Leaf, authority: string, now: Instant): boolean {
  try {
    const certificate = new X509Certificate(cert);
    const subject = certificate.subject.split("\n");
    return (
      certificate.checkPrivateKey(createPrivateKey(key)) &&
      certificate.verify(new X509Certificate(authority).publicKey) &&
      subject.includes(`CN=${identity.user}`) &&
      identity.groups.every((group) => subject.includes(`O=${group}`)) &&
      hosts.every((host) => (isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host))) &&
      Date.parse(certificate.validFrom) <= now &&
      now < whenLeft(cert, 1 / 2)
    );
  } catch {
    return false;
  }
}
