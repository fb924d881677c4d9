import { mkdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import type { Instant } from "../../runtime/clock.ts";
import { exists, readText, writeAtomically } from "../../runtime/files.ts";
import type { TlsFiles } from "../../runtime/identities.ts";
import { type Authority, authorityOf, isFit, type KeyPair, type Leaf, type LeafName } from "./certificates.ts";

/** Most starts issue nothing, and the X.509 library is large. */
const issuer = () => import("./issue.ts");

const pairPaths = (dir: string, name: string) => ({ cert: join(dir, `${name}.crt`), key: join(dir, `${name}.key`) });

export const tlsPaths = (dir: string, name: LeafName) => ({
  ca: pairPaths(dir, authorityOf(name)).cert,
  ...pairPaths(dir, name),
});

export async function readTls(dir: string, name: LeafName): Promise<TlsFiles> {
  const { ca, cert, key } = tlsPaths(dir, name);
  return { ca: await readFile(ca, "utf8"), cert: await readFile(cert, "utf8"), key: await readFile(key, "utf8") };
}

/** Makes the authorities once, and issues each leaf that is missing, near its end, or for another address. */
export async function ensureCertificates(dir: string, leaves: Record<LeafName, Leaf>, now: Instant): Promise<void> {
  await mkdir(dir, { recursive: true, mode: 0o700 });
  for (const name of Object.keys(leaves) as LeafName[]) {
    const authority = await ensureAuthority(dir, authorityOf(name), now);
    const stored = await load(dir, name);
    if (stored && isFit(stored, leaves[name], authority, now)) continue;
    await save(dir, name, await (await issuer()).issue(leaves[name], authority, now));
  }
}

async function ensureAuthority(dir: string, name: Authority, now: Instant): Promise<KeyPair> {
  const stored = await load(dir, name);
  if (stored) return stored;
  const { cert, key } = pairPaths(dir, name);
  if (await exists(cert)) {
    throw new Error(`${key} is missing. Restore it, or delete ${cert} to replace every certificate and kubeconfig.`);
  }
  const created = await (await issuer()).createAuthority(`skerry-${name}`, now);
  await save(dir, name, created);
  return created;
}

async function load(dir: string, name: string): Promise<KeyPair | undefined> {
  const paths = pairPaths(dir, name);
  const [cert, key] = await Promise.all([readText(paths.cert), readText(paths.key)]);
  return cert && key ? { cert, key } : undefined;
}

/** The key goes first, so that a crash never leaves an authority's certificate without it. */
async function save(dir: string, name: string, { cert, key }: KeyPair): Promise<void> {
  const paths = pairPaths(dir, name);
  await writeAtomically(paths.key, key, 0o600);
  await writeAtomically(paths.cert, cert);
}
