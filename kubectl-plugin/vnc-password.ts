// The opening of RFB (RFC 6143, 7.1 and 7.2). The guest's screen has no password, and a local port is open to every user.
import { createCipheriv, randomBytes, randomInt, timingSafeEqual } from "node:crypto";
import type { Duplex } from "node:stream";

const VERSION = "RFB 003.008\n";
const Security = { none: 1, password: 2 };
const LETTERS = "abcdefghijkmnpqrstuvwxyzABCDEFGHJKLMNPQRSTUVWXYZ23456789";

/** RFB reads no more than eight characters. */
export const newPassword = (): string => Array.from({ length: 8 }, () => LETTERS[randomInt(LETTERS.length)]).join("");

export async function read(from: Duplex, length: number): Promise<Buffer> {
  let bytes = Buffer.alloc(0);
  for (;;) {
    // Bytes that are left in the stream would have it say at once, and for ever, that it is readable.
    const more: Buffer | null = from.read(Math.min(length - bytes.length, from.readableLength));
    if (more) bytes = Buffer.concat([bytes, more]);
    if (bytes.length === length) return bytes;
    if (from.readableEnded || from.destroyed) throw new Error("the other side hung up during VNC's greeting");
    await new Promise<void>((resolve) => {
      const events = ["readable", "end", "close"];
      function wake() {
        for (const event of events) from.off(event, wake);
        resolve();
      }
      for (const event of events) from.on(event, wake);
    });
  }
}

const word = (value: number) => Buffer.of(0, 0, 0, value);

/** DES, keyed with the bits of each byte in reverse. OpenSSL still has it as triple DES, with one key three times. */
export function answerTo(challenge: Buffer, password: string): Buffer {
  const reversed = (byte: number) => Number.parseInt([...byte.toString(2).padStart(8, "0")].reverse().join(""), 2);
  const key = Buffer.from(password.padEnd(8, "\0").slice(0, 8), "latin1").map(reversed);
  return createCipheriv("des-ede3", Buffer.concat([key, key, key]), null)
    .setAutoPadding(false)
    .update(challenge);
}

/** Greets a viewer as a server does, up to its ClientInit. Throws unless it knows the password. */
export async function admitViewer(viewer: Duplex, password: string): Promise<void> {
  viewer.write(VERSION);
  const minor = /^RFB 003\.(\d{3})\n$/.exec(`${await read(viewer, VERSION.length)}`)?.[1];
  if (!minor) throw new Error("what connected is no VNC viewer");
  // Every other version is to be taken for 3.3, in which the server alone chooses.
  const chooses = minor === "007" || minor === "008";
  viewer.write(chooses ? Buffer.of(1, Security.password) : word(Security.password));
  if (chooses && (await read(viewer, 1))[0] !== Security.password) throw new Error("a viewer would give no password");
  const challenge = randomBytes(16);
  viewer.write(challenge);
  if (timingSafeEqual(await read(viewer, 16), answerTo(challenge, password))) return void viewer.write(word(0));
  const reason = "wrong password";
  const refusal = minor === "008" ? [word(1), word(reason.length), Buffer.from(reason)] : [word(1)];
  await new Promise<void>((resolve) => viewer.end(Buffer.concat(refusal), resolve));
  viewer.destroy();
  throw new Error("a viewer gave a wrong password");
}

/** Greets QEMU as a viewer does, up to the same point. */
export async function greetScreen(screen: Duplex): Promise<void> {
  await read(screen, VERSION.length);
  screen.write(VERSION);
  const offered = await read(screen, (await read(screen, 1)).readUInt8());
  if (!offered.includes(Security.none)) throw new Error("the guest's screen has been given a password by hand");
  screen.write(Buffer.of(Security.none));
  await read(screen, 4);
}
