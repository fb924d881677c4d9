import { keyOf, type Reference } from "../resources/definition/metadata.ts";
import type { Duration } from "./clock.ts";
import type { Context } from "./reconciler.ts";

type Enqueue = (objects: Reference[]) => void;

/** An `enqueue` that holds objects back for up to `delay`, so that a burst of changes makes one pass of each. */
export function gather(
  enqueue: Enqueue,
  delay: Duration,
  { clock, signal }: Pick<Context, "clock" | "signal">,
): Enqueue {
  const held = new Map<string, Reference>();
  let cancel: (() => void) | undefined;
  signal.addEventListener("abort", () => cancel?.(), { once: true });
  return (objects) => {
    for (const object of objects) held.set(keyOf(object), object);
    if (held.size === 0 || signal.aborted) return;
    cancel ??= clock.after(delay, () => {
      const due = [...held.values()];
      held.clear();
      cancel = undefined;
      enqueue(due);
    });
  };
}
