import { type Clock, minutes, sleep } from "../../runtime/clock.ts";

/** Waits for a condition on any clock, the simulator's included. One that throws does not hold yet. */
export async function until(clock: Clock, what: string, holds: () => unknown): Promise<void> {
  let cause: unknown;
  for (const began = clock.elapsed(); clock.elapsed() - began < minutes(2); await sleep(clock, 200)) {
    try {
      if (await holds()) return;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`gave up waiting until ${what}`, { cause });
}
