import type { Guest } from "./guests.ts";

// Commands of TPM 2.0 (Part 3 of its specification) in hexadecimal, for a guest that has no tools for them.
const OWNER = "40000001";
const INDEX = "01500016";
/** A session with the empty password. */
const SESSION = "00000009400000090000000000";

const hex = (value: number, bytes: number) => value.toString(16).padStart(bytes * 2, "0");

/** Resolves to what follows the header of the answer. Throws unless its code is 0, or `allowed`. */
async function send(guest: Guest, code: string, body: string, allowed = "00000000"): Promise<string> {
  const command = `8002${hex(10 + body.length / 2, 4)}0000${code}${body}`;
  const answer = await guest.sh(
    `echo ${command} | xxd -r -p >/run/tpm; exec 3<>/dev/tpm0; dd if=/run/tpm bs=4096 >&3; dd bs=4096 count=1 <&3 | xxd -p`,
  );
  const [result, rest] = [answer.slice(12, 20), answer.replaceAll("\n", "").slice(20)];
  if (result !== "00000000" && result !== allowed) throw new Error(`the TPM answered ${code} with ${result}`);
  return rest;
}

/** Keeps eight characters in the TPM's non-volatile memory. */
export async function storeInTpm(guest: Guest, word: string): Promise<void> {
  // The index takes SHA-256, is read and written by the owner, has no policy, and holds 8 bytes. 014c: it is there.
  await send(guest, "012a", `${OWNER}${SESSION}0000000e${INDEX}000b0002000200000008`, "0000014c");
  await send(guest, "0137", `${OWNER}${INDEX}${SESSION}0008${Buffer.from(word.padEnd(8)).toString("hex")}0000`);
}

export async function readFromTpm(guest: Guest): Promise<string> {
  const answer = await send(guest, "014e", `${OWNER}${INDEX}${SESSION}00080000`);
  return Buffer.from(answer.slice(12, 28), "hex").toString().trim();
}
