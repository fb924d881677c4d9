import type { Clock, Duration, Instant } from "./clock.ts";

/** A clock that moves only when it is told to. */
export class ManualClock implements Clock {
  readonly #start: Instant;
  readonly #timers = new Set<{ due: Duration; action: () => void }>();
  #elapsed: Duration = 0;

  constructor(start: Instant = 0) {
    this.#start = start;
  }

  now(): Instant {
    return this.#start + this.#elapsed;
  }

  elapsed(): Duration {
    return this.#elapsed;
  }

  after(delay: Duration, action: () => void): () => void {
    const timer = { due: this.#elapsed + delay, action };
    this.#timers.add(timer);
    return () => void this.#timers.delete(timer);
  }

  /** Fires the timers that fall due, in order, and lets the promises that each one settles run before the next. */
  async advance(by: Duration): Promise<void> {
    const end = this.#elapsed + by;
    for (;;) {
      await new Promise(setImmediate);
      const [next] = [...this.#timers].filter((timer) => timer.due <= end).sort((a, b) => a.due - b.due);
      if (!next) break;
      this.#timers.delete(next);
      this.#elapsed = next.due;
      next.action();
    }
    this.#elapsed = end;
  }
}
