// The least that a BIOS boots, as Latin-1 text. Each writes its words to the serial port, and halts.

const CD_SECTOR = 2048;

export function bootSector(words: string): string {
  // mov dx, 0x3f8; then mov al, LETTER; out dx, al for each; then cli; hlt.
  const code = `\xba\xf8\x03${words.replace(/./g, "\xb0$&\xee")}\xfa\xf4`;
  return `${code.padEnd(510, "\0")}\x55\xaa`;
}

/** El Torito: the boot record in sector 17 points to a catalogue in 18, whose one entry points to the code in 19. */
export function bootableCd(words: string): string {
  const record = `${"\0CD001\x01EL TORITO SPECIFICATION".padEnd(71, "\0")}\x12`;
  const validation = `${"\x01".padEnd(28, "\0")}\xaa\x55\x55\xaa`;
  const entry = "\x88\0\0\0\0\0\x01\0\x13";
  const sectors = [...Array<string>(17).fill(""), record, validation + entry, bootSector(words)];
  return sectors.map((sector) => sector.padEnd(CD_SECTOR, "\0")).join("");
}
