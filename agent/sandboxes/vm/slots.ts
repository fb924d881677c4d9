import { SLOTS } from "./devices.ts";

/** Lends a guest's sets of ports, the longest unused first, which gives the guest most time to let go of each. */
export class Slots {
  readonly #free = Array.from({ length: SLOTS }, (_, slot) => slot);
  readonly #waiting = new Set<(slot: number) => void>();

  take(signal: AbortSignal): Promise<number> {
    signal.throwIfAborted();
    const slot = this.#free.shift();
    if (slot !== undefined) return Promise.resolve(slot);
    return new Promise((resolve, reject) => {
      this.#waiting.add(resolve);
      signal.addEventListener("abort", () => this.#waiting.delete(resolve) && reject(signal.reason), { once: true });
    });
  }

  giveBack(slot: number): void {
    const [next] = this.#waiting;
    if (!next) return void this.#free.push(slot);
    this.#waiting.delete(next);
    next(slot);
  }
}
