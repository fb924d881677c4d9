import type { Fleet } from "./fleet.ts";
import type { Guest, Question, Refusal, Shortfall } from "./model.ts";

export interface Forecast {
  /** Nothing is unplaced. */
  fits: boolean;
  /** In order. A new VM has no `from`. */
  moves: { id: string; from?: string; to: string }[];
  unplaced: { id: string; refusals: Map<string, Refusal> }[];
  /** The VMs on the lost nodes that do not fail over. */
  stopped: string[];
  /** The further losses that would not fit afterwards. */
  shortfalls: Shortfall[];
}

/** What would follow if these nodes died, and then these VMs were added, or replaced those with the same id. */
export function whatIf(original: Fleet, { lose = [], guests = [] }: { lose?: string[]; guests?: Guest[] }): Forecast {
  const fleet = original.copy();
  const moves: Forecast["moves"] = [];
  const unplaced = new Map<string, Map<string, Refusal>>();
  const lost = new Set(lose);
  const byPriority = (a: Guest, b: Guest) => (b.priority ?? 0) - (a.priority ?? 0);

  function settle(guest: Guest, question: Question): void {
    const { id } = guest;
    const from = fleet.booking(id)?.node;
    const decision = fleet.place(guest, question);
    if ("refusals" in decision) return void unplaced.set(id, decision.refusals);
    unplaced.delete(id);
    fleet.book({ ...guest, node: decision.node, arriving: undefined });
    if (decision.node !== from) moves.push({ id, ...(from && { from }), to: decision.node });
  }

  // A move that loses its target is called off. Any other has ended by the time that the loss is dealt with.
  for (const { arriving, ...booking } of fleet.bookings())
    if (arriving && lost.size > 0)
      fleet.book(lost.has(arriving.node) || lost.has(booking.node) ? booking : { ...booking, ...arriving });
  for (const node of fleet.nodes()) if (lost.has(node.name)) fleet.setNode({ ...node, trouble: "lost" });
  const hit = [...lost].flatMap((node) => fleet.bookingsOn(node));
  const displaced = hit.filter(({ failsOver }) => failsOver);
  // Those that the packing leaves out come last, or they would take the room of several others.
  const leftOut = new Set(displaced.filter(({ id }) => fleet.protection(id).state !== "Protected"));
  const inTurn = displaced.sort((a, b) => byPriority(a, b) || Number(leftOut.has(a)) - Number(leftOut.has(b)));
  for (const guest of inTurn) settle(guest, { purpose: "Failover" });
  for (const guest of guests.toSorted(byPriority)) settle(guest, {});

  return {
    fits: unplaced.size === 0,
    moves,
    unplaced: [...unplaced].map(([id, refusals]) => ({ id, refusals })),
    stopped: hit.filter(({ failsOver }) => !failsOver).map(({ id }) => id),
    shortfalls: fleet.shortfalls(),
  };
}
