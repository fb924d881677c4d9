import { isDeepStrictEqual } from "node:util";
import { type Clock, type Duration, seconds, sleep } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Log } from "../../runtime/log.ts";

export const RECHECK = seconds(5);
/** A node with very much to look at spends no more than this share of its time on looking. */
const SHARE = 1 / 10;

/**
 * Runs `pass` on the latest value that it was given: at once when that changes, and else when `pass` asks for it.
 * Unlike a reconciler it goes on while the API is away, which is when guests depend on it most.
 */
export function keeper<T>(
  { clock, log, signal }: { clock: Clock; log: Log; signal: AbortSignal },
  pass: (want: T) => Promise<Duration>,
): (want: T) => void {
  let latest: T | undefined;
  let rest = new AbortController();
  signal.addEventListener("abort", () => rest.abort(), { once: true });

  async function keep(): Promise<void> {
    while (latest !== undefined && !signal.aborted) {
      rest = new AbortController();
      const began = clock.elapsed();
      const delay = await pass(latest).catch((error) => {
        log.warn(`networks: ${messageOf(error)}`);
        return RECHECK;
      });
      await sleep(clock, Math.max(delay, Math.min((clock.elapsed() - began) / SHARE, 4 * delay)), rest.signal);
    }
  }
  return (want) => {
    if (isDeepStrictEqual(want, latest)) return;
    const isFirst = latest === undefined;
    latest = want;
    if (isFirst) void keep();
    else rest.abort();
  };
}
