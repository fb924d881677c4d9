import "reflect-metadata";
import { createPrivateKey, createPublicKey, KeyObject, webcrypto } from "node:crypto";
import { isIP } from "node:net";
import * as x509 from "@peculiar/x509";
import type { Duration, Instant } from "../../runtime/clock.ts";
import { BACKDATING, DEFAULT_LIFETIME, type KeyPair, type Leaf, newKey, YEAR } from "./certificates.ts";

const P256 = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

const validity = (now: Instant, lifetime: Duration) => ({
  notBefore: new Date(now - BACKDATING),
  notAfter: new Date(now + lifetime),
});

const pemOf = (certificate: x509.X509Certificate) => `${certificate.toString("pem")}\n`;

export async function createAuthority(name: string, now: Instant): Promise<KeyPair> {
  const keys = await webcrypto.subtle.generateKey(P256, true, ["sign", "verify"]);
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: [{ CN: [name] }],
    ...validity(now, 30 * YEAR),
    keys,
    signingAlgorithm: P256,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  return {
    cert: pemOf(certificate),
    key: KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" }).toString(),
  };
}

export async function issue(leaf: Leaf, authority: KeyPair, now: Instant): Promise<KeyPair> {
  const key = newKey();
  return { key, cert: await certify(leaf, createPublicKey(key), authority, now) };
}

export async function certify(leaf: Leaf, publicKey: KeyObject, authority: KeyPair, now: Instant): Promise<string> {
  const { identity, hosts, lifetime = DEFAULT_LIFETIME } = leaf;
  const issuer = new x509.X509Certificate(authority.cert);
  const signingKey = createPrivateKey(authority.key).export({ type: "pkcs8", format: "der" });
  const { clientAuth, serverAuth } = x509.ExtendedKeyUsage;
  const names = hosts.map((value) => ({ type: isIP(value) ? ("ip" as const) : ("dns" as const), value }));
  const certificate = await x509.X509CertificateGenerator.create({
    subject: [...identity.groups.map((group) => ({ O: [group] })), { CN: [identity.user] }],
    issuer: issuer.subjectName,
    ...validity(now, lifetime),
    publicKey: publicKey.export({ type: "spki", format: "der" }),
    signingKey: await webcrypto.subtle.importKey("pkcs8", signingKey, P256, false, ["sign"]),
    signingAlgorithm: P256,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension(hosts.length > 0 ? [clientAuth, serverAuth] : [clientAuth]),
      await x509.AuthorityKeyIdentifierExtension.create(issuer.publicKey),
      ...(hosts.length > 0 ? [new x509.SubjectAlternativeNameExtension(names)] : []),
    ],
  });
  return pemOf(certificate);
}
