import { type Clock, type Duration, sleep, systemClock } from "../runtime/clock.ts";

/** Asks until `obstacle` names none. At the deadline it throws the last one. */
export async function waitOut(
  deadline: Duration,
  obstacle: () => Promise<string | undefined>,
  clock: Clock = systemClock,
): Promise<void> {
  const end = clock.elapsed() + deadline;
  for (;;) {
    const found = await obstacle();
    if (found === undefined) return;
    if (clock.elapsed() > end) throw new Error(`after ${deadline / 1000} s, ${found}`);
    await sleep(clock, 100);
  }
}
