import type { Mirror } from "../runtime/mirror.ts";
import type { Context } from "../runtime/reconciler.ts";

const lastInLine = new WeakMap<Mirror, Promise<unknown>>();

/**
 * Runs `book` while no other reconciler books anything. It must read from the mirror and write through it before it
 * resolves, so that the next in line sees what it took. It must not ask for another turn.
 */
export function inTurn<T>(
  { mirror, signal }: Pick<Context, "mirror" | "signal">,
  book: () => T | Promise<T>,
): Promise<T> {
  const turn = (lastInLine.get(mirror) ?? Promise.resolve()).then(async () => {
    // The write before this one may have ended without an answer.
    await mirror.whenSynced(signal);
    signal.throwIfAborted();
    return book();
  });
  lastInLine.set(
    mirror,
    turn.catch(() => {}),
  );
  return turn;
}
