import { hkdfSync } from "node:crypto";

/** A key for one purpose. Knowing it tells nothing of the master key, or of any other. */
export const deriveKey = (
  masterKey: Buffer,
  purpose: "tokens" | "secrets" | "sessions" | "id" | "ssh-host" | "ssh-passes",
): Buffer => Buffer.from(hkdfSync("sha256", masterKey, "skerry", purpose, 32));

/** Names a master key, in the open. */
export const keyId = (masterKey: Buffer): string => deriveKey(masterKey, "id").toString("hex", 0, 8);
