import { Books, bookedKinds } from "../placement/books.ts";
import type { Duration } from "../runtime/clock.ts";
import { messageOf } from "../runtime/errors.ts";
import type { View } from "../runtime/mirror.ts";
import type { Context } from "../runtime/reconciler.ts";

const kept = new WeakMap<View, Books>();

/** The books of what a view shows. They follow it from then on, so they show a write as soon as it does. */
export function booksOf(view: View): Books {
  const known = kept.get(view);
  if (known) return known;
  const books = new Books(Math.random);
  for (const kind of bookedKinds) {
    view.follow(kind, (current, previous) => {
      if (current) books.set(kind, current);
      else if (previous) books.remove(kind, previous.metadata);
    });
  }
  kept.set(view, books);
  return books;
}

const LEAST_PAUSE: Duration = 200;
/** A look at the whole cluster is followed by a pause of this many times its length. */
const PAUSE_FACTOR = 20;

/** Calls `look` soon after the books have changed, once for many changes. `opened`: more may fit than before. */
export function afterBookings({ mirror, clock, log, signal }: Context, look: (opened: boolean) => void): void {
  const books = booksOf(mirror);
  let seen = { changes: -1, openings: -1 };
  let pause = LEAST_PAUSE;
  let cancel: (() => void) | undefined;

  async function lookIfChanged() {
    await mirror.whenSynced(signal);
    cancel = undefined;
    if (signal.aborted) return;
    const began = clock.elapsed();
    const before = seen;
    seen = books.progress;
    if (seen.changes === before.changes) return;
    look(seen.openings !== before.openings);
    pause = Math.max(LEAST_PAUSE, (clock.elapsed() - began) * PAUSE_FACTOR);
  }

  signal.addEventListener("abort", () => cancel?.(), { once: true });
  for (const kind of bookedKinds) {
    mirror.informer(kind).onChange(() => {
      cancel ??= clock.after(pause, () => lookIfChanged().catch((error) => log.warn(messageOf(error))));
    });
  }
}
