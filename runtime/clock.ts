/** Milliseconds. */
export type Duration = number;
/** Milliseconds since 1970. */
export type Instant = number;

export const seconds = (count: number): Duration => count * 1000;
export const minutes = (count: number): Duration => count * 60_000;

/** All time comes through here, so that tests and the simulator can run the real code on a clock of their own. */
export interface Clock {
  /** Wall time, for timestamps. It can jump. */
  now(): Instant;
  /** Time from an arbitrary start that never jumps, for measuring how long something took. */
  elapsed(): Duration;
  /** Calls `action` after `delay`, unless the returned function is called first. */
  after(delay: Duration, action: () => void): () => void;
}

/** Node fires a timer at once when its delay does not fit in 31 bits. */
const LONGEST_TIMER = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  elapsed: () => performance.now(),
  after(delay, action) {
    const timer = setTimeout(action, Math.min(delay, LONGEST_TIMER));
    return () => clearTimeout(timer);
  },
};

/** Resolves after `delay`, or as soon as `signal` aborts. */
export function sleep(clock: Clock, delay: Duration, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = () => {
      cancel();
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const cancel = clock.after(delay, wake);
    signal?.addEventListener("abort", wake);
  });
}

/** The delay before the next try after `failures` in a row: it doubles from `first` up to `longest`. */
export function backOff(failures: number, first: Duration, longest: Duration): Duration {
  return Math.min(first * 2 ** Math.max(failures - 1, 0), longest);
}

/** Resolves when `signal` aborts. */
export function aborted(signal: AbortSignal): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => signal.addEventListener("abort", () => resolve(), { once: true }));
}
