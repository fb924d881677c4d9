import { createHash } from "node:crypto";

/** Chance that is the same for the same seed. */
export function diceOf(seed: number) {
  let block = createHash("sha512").update(String(seed)).digest();
  let offset = 0;
  function random(): number {
    if (offset === block.length) [block, offset] = [createHash("sha512").update(block).digest(), 0];
    offset += 4;
    return block.readUInt32BE(offset - 4) / 2 ** 32;
  }
  const between = (least: number, most: number) => least + Math.floor(random() * (most - least + 1));
  return {
    random,
    between,
    chance: (share: number) => random() < share,
    oneOf: <T>(values: readonly [T, ...T[]]): T => values[between(0, values.length - 1)] ?? values[0],
    anyOf: <T>(values: readonly T[]): T | undefined => values[between(0, values.length - 1)],
  };
}

export type Dice = ReturnType<typeof diceOf>;
