import { type Duration, sleep } from "../runtime/clock.ts";
import type { Mirror } from "../runtime/mirror.ts";
import type { Context } from "../runtime/reconciler.ts";

/** Turns that write nothing follow each other without a break, in the process that also serves the API. */
const LONGEST_STRETCH: Duration = 50;

const lines = new WeakMap<Mirror, { last: Promise<unknown>; pausedAt: Duration }>();

/**
 * Runs `book` while no other reconciler books anything. It must read from the mirror and write through it before it
 * resolves, so that the next in line sees what it took. It must not ask for another turn.
 */
export function inTurn<T>({ mirror, clock, signal }: Context, book: () => T | Promise<T>): Promise<T> {
  const line = lines.get(mirror) ?? { last: Promise.resolve(), pausedAt: clock.elapsed() };
  lines.set(mirror, line);
  const turn = line.last.then(async () => {
    if (clock.elapsed() - line.pausedAt > LONGEST_STRETCH) {
      await sleep(clock, 0, signal);
      line.pausedAt = clock.elapsed();
    }
    // The write before this one may have ended without an answer.
    await mirror.whenSynced(signal);
    signal.throwIfAborted();
    return book();
  });
  line.last = turn.catch(() => {});
  return turn;
}
