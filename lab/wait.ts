import { type Duration, sleep, systemClock } from "../runtime/clock.ts";

/** Asks until `obstacle` names none. At the deadline it throws the last one. */
export async function waitOut(deadline: Duration, obstacle: () => Promise<string | undefined>): Promise<void> {
  const end = systemClock.elapsed() + deadline;
  for (;;) {
    const found = await obstacle();
    if (found === undefined) return;
    if (systemClock.elapsed() > end) throw new Error(`after ${deadline / 1000} s, ${found}`);
    await sleep(systemClock, 100);
  }
}
