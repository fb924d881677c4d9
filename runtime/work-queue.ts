import { backOff, type Clock, type Duration, seconds } from "./clock.ts";

const FIRST_RETRY = 25;
const LONGEST_RETRY = seconds(30);

/** Keys that need a look. A key waits in it once however often it is added, and is never worked on twice at a time. */
export class WorkQueue {
  readonly #clock: Clock;
  readonly #concurrency: number;
  readonly #work: (key: string) => Promise<Duration | undefined>;
  readonly #waiting = new Set<string>();
  readonly #active = new Map<string, Promise<void>>();
  readonly #timers = new Map<string, () => void>();
  readonly #failures = new Map<string, number>();
  #closed = false;

  /** `work` resolves to the delay after which it wants the key again, if any. When it rejects, the key backs off. */
  constructor(clock: Clock, concurrency: number, work: (key: string) => Promise<Duration | undefined>) {
    this.#clock = clock;
    this.#concurrency = concurrency;
    this.#work = work;
  }

  get depth(): number {
    return this.#waiting.size;
  }

  add(key: string): void {
    this.#waiting.add(key);
    // Never from within the caller, which may be half way through a change of its own.
    queueMicrotask(() => this.#dispatch());
  }

  /** Drops what is waiting, and resolves when the work in hand has ended. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all(this.#active.values());
    for (const cancel of this.#timers.values()) cancel();
  }

  #dispatch(): void {
    for (const key of this.#waiting) {
      if (this.#closed || this.#active.size >= this.#concurrency) return;
      if (this.#active.has(key)) continue;
      this.#waiting.delete(key);
      this.#active.set(key, this.#process(key));
    }
  }

  async #process(key: string): Promise<void> {
    this.#timers.get(key)?.();
    this.#timers.delete(key);
    const failures = (this.#failures.get(key) ?? 0) + 1;
    this.#failures.delete(key);
    const again = await this.#work(key).catch(() => {
      this.#failures.set(key, failures);
      return backOff(failures, FIRST_RETRY, LONGEST_RETRY);
    });
    if (again !== undefined)
      this.#timers.set(
        key,
        this.#clock.after(again, () => this.add(key)),
      );
    this.#active.delete(key);
    this.#dispatch();
  }
}
