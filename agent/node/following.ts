import { type Clock, seconds, sleep } from "../../runtime/clock.ts";
import type { Mirror } from "../../runtime/mirror.ts";

/** Calls `say` once a second, but not while the agent is cut off from the changes that it is to act on. */
export async function whileFollowing(mirror: Mirror, say: () => void, world: { clock: Clock; signal: AbortSignal }) {
  const { clock, signal } = world;
  while (!signal.aborted) {
    await mirror.whenSynced(signal);
    const { following } = mirror;
    if (following) say();
    await sleep(clock, following ? seconds(1) : 250, signal);
  }
}
