import { some } from "../resources/values/lists.ts";
import type { Fleet } from "./fleet.ts";
import type { Shortfall } from "./model.ts";

const MOST_LOSSES_NAMED = 3;

const lacksRoom = ({ unplaced, confined }: Shortfall) => unplaced.length > confined.length;

/** Which losses would not fit, those that more room would mend first. */
export function describeShortfalls(shortfalls: Shortfall[]): string {
  const told = shortfalls
    .toSorted((a, b) => Number(lacksRoom(b)) - Number(lacksRoom(a)))
    .slice(0, MOST_LOSSES_NAMED)
    .map((shortfall) => {
      const { loss, unplaced, confined } = shortfall;
      if (!lacksRoom(shortfall)) return `the loss of ${loss} would leave no node that may run ${some(confined)}`;
      return `the loss of ${loss} would leave no room for ${some(unplaced.filter((id) => !confined.includes(id)))}`;
    });
  const more = shortfalls.length - told.length;
  return [...told, ...(more > 0 ? [`${more} more would not fit either`] : [])].join("; ");
}

/** The same, with a reason for a condition and what to try. */
export function judgeShortfalls(shortfalls: Shortfall[]): { reason: string; message: string } {
  const [reason, wayOut] = shortfalls.some(lacksRoom)
    ? ["NoRoom", "kubectl skerry rebalance, add a node, or set a VM's state to Disabled"]
    : [
        "NoOtherNode",
        "add a node, widen the VMs' spec.placement, or set their availability.restartOnNodeFailure to false",
      ];
  return { reason, message: `N+1 does not hold: ${describeShortfalls(shortfalls)}. Try: ${wayOut}` };
}

/** The losses that would not fit once a cordoned node has been drained, as far as it can be. */
export function shortfallsWithout(original: Fleet, node: string): Shortfall[] {
  const fleet = original.copy();
  for (const booking of fleet.bookingsOn(node)) {
    const decision = booking.neverMoves || booking.arriving ? undefined : fleet.place(booking, { purpose: "Drain" });
    if (decision && "node" in decision) fleet.book({ ...booking, node: decision.node });
  }
  return fleet.shortfalls();
}
