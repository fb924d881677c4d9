import { createPrivateKey, createPublicKey } from "node:crypto";

const TYPE = "ssh-ed25519";
/** What PKCS #8 puts before the 32 bytes of such a key. */
const PKCS8 = Buffer.from("302e020100300506032b657004220420", "hex");

export function sshNumber(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

export function sshString(value: string | Buffer): Buffer {
  const bytes = typeof value === "string" ? Buffer.from(value) : value;
  return Buffer.concat([sshNumber(bytes.length), bytes]);
}

/** The Ed25519 key that 32 secret bytes stand for, as OpenSSH writes its two files. No library makes one of a seed. */
export function sshKeyOf(seed: Buffer): { privateKey: string; publicKey: string } {
  const key = createPrivateKey({ key: Buffer.concat([PKCS8, seed]), format: "der", type: "pkcs8" });
  const point = createPublicKey(key).export({ format: "der", type: "spki" }).subarray(-32);
  const blob = Buffer.concat([sshString(TYPE), sshString(point)]);
  const secret = Buffer.concat([Buffer.alloc(8), blob, sshString(Buffer.concat([seed, point])), sshString("")]);
  const padding = Buffer.from([1, 2, 3, 4, 5, 6, 7].slice(0, (8 - (secret.length % 8)) % 8));
  const file = Buffer.concat([
    Buffer.from("openssh-key-v1\0"),
    ...["none", "none", ""].map(sshString),
    sshNumber(1),
    sshString(blob),
    sshString(Buffer.concat([secret, padding])),
  ]);
  const lines = file.toString("base64").replace(/.{1,70}/g, "$&\n");
  const line = (edge: string) => `-----${edge} OPENSSH PRIVATE KEY-----\n`;
  return { privateKey: line("BEGIN") + lines + line("END"), publicKey: `${TYPE} ${blob.toString("base64")}` };
}
