/** Decodes a user's file. A byte-order mark chooses UTF-8 or UTF-16 and is dropped; bytes that fit neither throw. */
export function decodeText(bytes: Uint8Array): string {
  const [first, second] = bytes;
  const encoding =
    first === 0xff && second === 0xfe ? "utf-16le" : first === 0xfe && second === 0xff ? "utf-16be" : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const before = new TextDecoder(encoding).decode(bytes).split("\uFFFD", 1).join("");
    throw new SyntaxError(`line ${before.split("\n").length} is not valid ${encoding.toUpperCase()}; save it as UTF-8`);
  }
}
