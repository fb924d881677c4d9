import { createPublicKey, type KeyObject, randomBytes } from "node:crypto";
import { mkdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import type { Instant } from "../../runtime/clock.ts";
import { exists, readText, writeAtomically } from "../../runtime/files.ts";
import type { TlsFiles } from "../../runtime/identities.ts";
import { type Authority, authorityOf, isFit, type KeyPair, type Leaf, type LeafName, newKey } from "./certificates.ts";

/** Most starts issue nothing, and the X.509 library is large. */
export const issuer = () => import("./issue.ts");

const MASTER_KEY = "master.key";

/** What an external etcd is called with. */
export const EXTERNAL_ETCD = { ca: "external-etcd-ca.crt", cert: "external-etcd.crt", key: "external-etcd.key" };

/** The files that all coordinators share, and that no hypervisor gets. */
export const SHARED_SECRETS = ["ca.key", "etcd-ca.crt", "etcd-ca.key", MASTER_KEY, ...Object.values(EXTERNAL_ETCD)];

export const tlsPaths = (dir: string, name: LeafName): TlsFiles => ({
  ca: join(dir, `${authorityOf(name)}.crt`),
  cert: join(dir, `${name}.crt`),
  key: join(dir, `${name}.key`),
});

export const readTls = (dir: string, name: LeafName): Promise<TlsFiles> => readAll(tlsPaths(dir, name));

export function readExternalEtcdTls(dir: string): Promise<TlsFiles> {
  const { ca, cert, key } = EXTERNAL_ETCD;
  return readAll({ ca: join(dir, ca), cert: join(dir, cert), key: join(dir, key) });
}

export async function readAll({ ca, cert, key }: TlsFiles): Promise<TlsFiles> {
  return { ca: await readFile(ca, "utf8"), cert: await readFile(cert, "utf8"), key: await readFile(key, "utf8") };
}

export async function saveFile(dir: string, name: string, content: string): Promise<void> {
  await mkdir(dir, { recursive: true, mode: 0o700 });
  await writeAtomically(join(dir, name), content, name.endsWith(".crt") ? 0o644 : 0o600);
}

/** Makes what a new cluster begins with. Only for a folder that has no data. */
export async function createSecrets(dir: string, now: Instant): Promise<void> {
  for (const name of ["ca", "etcd-ca"]) {
    if (await exists(join(dir, `${name}.crt`))) continue;
    const { cert, key } = await (await issuer()).createAuthority(`skerry-${name}`, now);
    // The key goes first, so that a crash never leaves an authority's certificate without it.
    await saveFile(dir, `${name}.key`, key);
    await saveFile(dir, `${name}.crt`, cert);
  }
  if (!(await exists(join(dir, MASTER_KEY)))) await saveFile(dir, MASTER_KEY, `${randomBytes(32).toString("hex")}\n`);
}

async function readSecret(dir: string, name: string): Promise<string> {
  const content = await readText(join(dir, name));
  if (content) return content;
  throw new Error(`${join(dir, name)} is missing. Restore it from a backup, or copy it from another coordinator.`);
}

export const readAuthority = async (dir: string, name: Authority): Promise<KeyPair> => ({
  cert: await readSecret(dir, `${name}.crt`),
  key: await readSecret(dir, `${name}.key`),
});

export async function readMasterKey(dir: string): Promise<Buffer> {
  const key = Buffer.from((await readSecret(dir, MASTER_KEY)).trim(), "hex");
  if (key.length === 32) return key;
  throw new Error(
    `${join(dir, MASTER_KEY)} is damaged. Restore it from a backup, or copy it from another coordinator.`,
  );
}

/** A leaf keeps its key, so that a renewal replaces one file, and a reader never finds a pair that does not match. */
export async function ensureKey(dir: string, name: LeafName): Promise<KeyObject> {
  const path = tlsPaths(dir, name).key;
  if (!(await exists(path))) await saveFile(dir, `${name}.key`, newKey());
  return createPublicKey(await readFile(path, "utf8"));
}

export async function hasFit(dir: string, name: LeafName, leaf: Leaf, now: Instant): Promise<boolean> {
  if (!(await exists(tlsPaths(dir, name).cert))) return false;
  const tls = await readTls(dir, name);
  return isFit(tls, leaf, tls.ca, now);
}

/** Issues each leaf that is missing, past half its life, or for another address. */
export async function ensureCertificates(dir: string, leaves: Record<LeafName, Leaf>, now: Instant): Promise<void> {
  for (const name of Object.keys(leaves) as LeafName[]) {
    const authority = await readAuthority(dir, authorityOf(name));
    const publicKey = await ensureKey(dir, name);
    if (await hasFit(dir, name, leaves[name], now)) continue;
    await saveFile(dir, `${name}.crt`, await (await issuer()).certify(leaves[name], publicKey, authority, now));
  }
}
