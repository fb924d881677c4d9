import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";
import { Secret } from "../../resources/core/secret.ts";
import { deriveKey, keyId } from "../access/keys.ts";
import type { Store } from "./store.ts";
import { type Codec, plainCodec, prefixOf, UnreadableStore } from "./stored-format.ts";

const CIPHER = "aes-256-gcm";
const SEALED = `skerry/1 ${CIPHER} `;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** Holds the id of the master key that the store was first used with. */
const KEY_ID_KEY = "/skerry/master-key-id";

const wrongKey = (what: string) =>
  new UnreadableStore(
    `${what} was written with another master key than this server's. ` +
      "Copy the master key in the pki folder from another coordinator, or from the backup that etcd came from",
  );

/**
 * Encrypts Secrets whole, annotations included. A value names its key, so that older keys can follow the one that
 * writes. It is tied to its place in the store, and cannot be read under another name or in another namespace.
 */
export function sealedCodec(masterKey: Buffer, ...olderKeys: Buffer[]): Codec {
  const headerOf = (key: Buffer) => `${SEALED}${keyId(key)}\n`;
  const keys = new Map([masterKey, ...olderKeys].map((key) => [headerOf(key), deriveKey(key, "secrets")]));
  const [header, newest] = [headerOf(masterKey), deriveKey(masterKey, "secrets")];
  const isSecret = (key: string) => key.startsWith(prefixOf(Secret));
  return {
    encode(key, object) {
      const plain = plainCodec.encode(key, object);
      if (!isSecret(key)) return plain;
      const nonce = randomBytes(NONCE_BYTES);
      const cipher = createCipheriv(CIPHER, newest, nonce).setAAD(Buffer.from(key));
      return Buffer.concat([Buffer.from(header), nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
    },
    decode(key, value) {
      if (value.toString("latin1", 0, SEALED.length) !== SEALED) return plainCodec.decode(key, value);
      const secretKey = keys.get(value.toString("latin1", 0, header.length));
      if (!secretKey) throw wrongKey(`${key} in etcd`);
      return plainCodec.decode(key, unseal(key, value.subarray(header.length), secretKey));
    },
  };
}

function unseal(key: string, sealed: Buffer, secretKey: Buffer): Buffer {
  try {
    const decipher = createDecipheriv(CIPHER, secretKey, sealed.subarray(0, NONCE_BYTES), { authTagLength: TAG_BYTES });
    decipher.setAAD(Buffer.from(key)).setAuthTag(sealed.subarray(-TAG_BYTES));
    return Buffer.concat([decipher.update(sealed.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]);
  } catch {
    throw new UnreadableStore(`${key} in etcd is damaged; restore it from a backup, or delete it with etcdctl`);
  }
}

/** Turns away a server with the wrong key even before there is a Secret, which it would make unreadable to the rest. */
export async function checkMasterKey(store: Store, masterKey: Buffer): Promise<void> {
  const id = Buffer.from(keyId(masterKey));
  for (;;) {
    const { value } = await store.read(KEY_ID_KEY);
    if (value?.equals(id)) return;
    if (value) throw wrongKey("the data in etcd");
    await store.commit({ guards: new Map([[KEY_ID_KEY, 0]]), writes: [{ key: KEY_ID_KEY, value: id }] });
  }
}
