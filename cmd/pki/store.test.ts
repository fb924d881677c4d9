import { X509Certificate } from "node:crypto";
import { mkdtemp, rm, stat, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { type LeafName, leavesOf, YEAR } from "./certificates.ts";
import { createSecrets, ensureCertificates, readTls, tlsPaths } from "./store.ts";

const now = Date.parse("2030-01-01T00:00:00Z");
let dir: string;
const ensure = (address = "10.0.0.1", at = now) =>
  ensureCertificates(dir, leavesOf({ nodeName: "n1", address, memberId: "abc" }), at);
const certificate = async (name: LeafName) => new X509Certificate((await readTls(dir, name)).cert);

beforeEach(async () => {
  dir = join(await mkdtemp(join(tmpdir(), "skerry-pki-")), "pki");
  await createSecrets(dir, now);
  await ensure();
});
afterEach(() => rm(join(dir, ".."), { recursive: true }));

test("a certificate carries its user and groups", async () => {
  expect((await certificate("agent")).subject).toBe("O=system:nodes\nO=system:member:abc\nCN=system:node:n1");
  expect((await certificate("admin")).subject).toBe("O=system:masters\nCN=admin");
});

test("only their owner can read the keys", async () => {
  expect((await stat(dir)).mode & 0o077).toBe(0);
  expect((await stat(tlsPaths(dir, "admin").key)).mode & 0o077).toBe(0);
});

test("etcd's authority does not vouch for the administrator", async () => {
  const { publicKey } = new X509Certificate((await readTls(dir, "etcd")).ca);
  expect((await certificate("etcd-client")).verify(publicKey)).toBe(true);
  expect((await certificate("admin")).verify(publicKey)).toBe(false);
});

test("a new address renews the certificates that serve on it, and no others", async () => {
  const admin = await readTls(dir, "admin");
  await ensure("fd00::2");
  expect((await certificate("apiserver")).checkIP("fd00::2")).toBeDefined();
  expect((await certificate("agent")).checkIP("fd00::2")).toBeDefined();
  expect(await readTls(dir, "admin")).toEqual(admin);
});

test("a certificate past half its life is renewed under the same authority", async () => {
  const before = await readTls(dir, "admin");
  await ensure("10.0.0.1", now + 2.5 * YEAR);
  expect(Date.parse((await certificate("admin")).validTo)).toBeGreaterThan(now + 5 * YEAR);
  expect((await readTls(dir, "admin")).ca).toBe(before.ca);
});

test("a certificate whose key was replaced just before a crash is issued again", async () => {
  const before = await readTls(dir, "admin");
  await writeFile(tlsPaths(dir, "admin").key, (await readTls(dir, "agent")).key);
  await ensure();
  expect((await readTls(dir, "admin")).cert).not.toBe(before.cert);
});

test("an authority that lost its key is not silently replaced", async () => {
  await rm(join(dir, "ca.key"));
  await expect(ensure()).rejects.toThrow(/ca\.key is missing\. Restore it/);
});
