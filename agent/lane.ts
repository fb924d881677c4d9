import type { Clock, Duration } from "../runtime/clock.ts";

interface LaneOptions {
  /** How many calls run at once. */
  width: number;
  /** How many more may wait, and for how long. */
  queue: number;
  patience: Duration;
  clock: Clock;
  /** The error for a call that was turned away, and so never ran. */
  full(): Error;
}

/** Lets a few calls of one sort run at once, in order of arrival. */
export class Lane {
  readonly #options: LaneOptions;
  readonly #waiting = new Set<() => void>();
  #running = 0;

  constructor(options: LaneOptions) {
    this.#options = options;
  }

  get idle(): boolean {
    return this.#running === 0;
  }

  async run<T>(call: () => Promise<T>): Promise<T> {
    if (this.#running < this.#options.width) this.#running++;
    else await this.#turn();
    try {
      return await call();
    } finally {
      const [next] = this.#waiting;
      if (next) next();
      else this.#running--;
    }
  }

  #turn(): Promise<void> {
    const { queue, patience, clock, full } = this.#options;
    if (this.#waiting.size >= queue) return Promise.reject(full());
    return new Promise((resolve, reject) => {
      const admit = () => {
        cancel();
        this.#waiting.delete(admit);
        resolve();
      };
      const cancel = clock.after(patience, () => {
        this.#waiting.delete(admit);
        reject(full());
      });
      this.#waiting.add(admit);
    });
  }
}
