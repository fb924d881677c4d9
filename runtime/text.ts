function encodingOf([first, second]: Uint8Array): string {
  // Without a byte-order mark, UTF-16 shows in the zero half of its first character, which is ASCII.
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return "utf-16be";
  return "utf-8";
}

/** Decodes a user's file in UTF-8 or UTF-16, without its byte-order mark and with every line ending as LF. */
export function decodeText(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);
  const decode = (fatal: boolean) => new TextDecoder(encoding, { fatal }).decode(bytes).replace(/\r\n?/g, "\n");
  try {
    return decode(true);
  } catch {
    const [before = ""] = decode(false).split("\uFFFD", 1);
    throw new SyntaxError(`line ${before.split("\n").length} is not valid ${encoding.toUpperCase()}; save it as UTF-8`);
  }
}
