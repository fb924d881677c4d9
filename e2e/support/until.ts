import { waitOut } from "../../lab/wait.ts";
import { type Clock, minutes } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";

/** Waits for a condition on any clock, the simulator's included. One that throws does not hold yet. */
export function until(clock: Clock, what: string, holds: () => unknown): Promise<void> {
  const unmet = `gave up waiting until ${what}`;
  const obstacle = async () => ((await holds()) ? undefined : unmet);
  return waitOut(minutes(2), () => obstacle().catch((error) => `${unmet}: ${messageOf(error)}`), clock);
}
