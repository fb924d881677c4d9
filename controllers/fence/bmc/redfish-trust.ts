import { X509Certificate } from "node:crypto";
import { type ConnectionOptions, checkServerIdentity, createSecureContext, type SecureContext } from "node:tls";
import { readText } from "../../../runtime/files.ts";
import type { BmcAccess } from "./bmc.ts";
import { refused } from "./failure.ts";

/** Node has a list of its own, which lacks what update-ca-certificates has added. */
const SYSTEM_AUTHORITIES = "/etc/ssl/certs/ca-certificates.crt";

/** Parsing the system's list blocks for tens of milliseconds, so that is done only when it changes. */
let system: { ca: string | undefined; secureContext: SecureContext } | undefined;

async function systemTrust(): Promise<ConnectionOptions> {
  const ca = await readText(process.env.SSL_CERT_FILE ?? SYSTEM_AUTHORITIES);
  if (!system || system.ca !== ca) system = { ca, secureContext: createSecureContext(ca ? { ca } : {}) };
  return { secureContext: system.secureContext };
}

function certificatesIn(pem: string): X509Certificate[] {
  try {
    const blocks = pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
    return blocks.map((block) => new X509Certificate(block));
  } catch {
    return [];
  }
}

/** How a BMC's certificate is verified. One that is itself in `ca` needs neither its issuer nor the right name. */
export async function trustOf(access: BmcAccess): Promise<ConnectionOptions> {
  if (!access.ca) return systemTrust();
  const trusted = certificatesIn(access.ca);
  if (trusted.length === 0) {
    throw refused(access, `was not asked: ca.crt in the Secret ${access.credentialsSecret} must be PEM certificates`);
  }
  return {
    secureContext: createSecureContext({ ca: trusted.map(String), allowPartialTrustChain: true }),
    // A BMC leaves the factory with a certificate for some name other than its address.
    checkServerIdentity: (host, peer) =>
      trusted.some(({ raw }) => raw.equals(peer.raw)) ? undefined : checkServerIdentity(host, peer),
  };
}
