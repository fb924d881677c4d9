/** Chance that is the same for the same seed. It is sfc32: a run draws too often for a hash to do. */
export class Dice {
  #a = 0x9e3779b9;
  #b: number;
  #c: number;
  #count = 1;

  constructor(seed: number) {
    this.#b = seed | 0;
    this.#c = Math.floor(seed / 2 ** 32);
    for (let round = 0; round < 15; round++) this.random();
  }

  /** From 0 up to 1. */
  random(): number {
    const result = (this.#a + this.#b + this.#count) | 0;
    this.#count = (this.#count + 1) | 0;
    this.#a = this.#b ^ (this.#b >>> 9);
    this.#b = (this.#c + (this.#c << 3)) | 0;
    this.#c = (((this.#c << 21) | (this.#c >>> 11)) + result) | 0;
    return (result >>> 0) / 2 ** 32;
  }

  between(least: number, most: number): number {
    return least + Math.floor(this.random() * (most - least + 1));
  }

  /** Like `between`, with each order of magnitude as likely as any other. `least` must be above 0. */
  spread(least: number, most: number): number {
    return Math.round(least * (most / least) ** this.random());
  }

  chance(share: number): boolean {
    return this.random() < share;
  }

  oneOf<T>(values: readonly T[]): T {
    if (values.length === 0) throw new RangeError("there is nothing to choose from");
    return values[this.between(0, values.length - 1)] as T;
  }

  /** Each as often as its weight says. */
  weighted<T extends { weight: number }>(choices: readonly T[]): T {
    let left = this.random() * choices.reduce((sum, { weight }) => sum + weight, 0);
    for (const choice of choices) {
      left -= choice.weight;
      if (left < 0) return choice;
    }
    return this.oneOf(choices);
  }

  uuid(): string {
    const hex = (digits: number) =>
      this.between(0, 16 ** digits - 1)
        .toString(16)
        .padStart(digits, "0");
    return `${hex(8)}-${hex(4)}-4${hex(3)}-8${hex(3)}-${hex(6)}${hex(6)}`;
  }
}
