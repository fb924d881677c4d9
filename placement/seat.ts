import type { Eligibility } from "./eligibility.ts";
import { fitsIn, type Host } from "./hosts.ts";
import type { Amounts, Guest } from "./model.ts";
import type { Tie } from "./ties.ts";

/** A VM on a node, as it will be once a move in flight has ended. */
export interface Seat {
  readonly guest: Guest;
  readonly host: Host;
  readonly needs: Amounts;
  /** The node that it is moving away from. */
  readonly leaving: Host | undefined;
  readonly failsOver: boolean;
  readonly eligibility: Eligibility;
  /** The rules that it states, and those of others that match it. */
  readonly ties: Tie[];
}

/** Who gets room first where not all fit: a VM whose node is down already, then the higher priority. */
export const byPrecedence = (a: Seat, b: Seat): number =>
  Number(b.host.down) - Number(a.host.down) || (b.guest.priority ?? 0) - (a.guest.priority ?? 0);

/** Wherever `seat` could go, `other` could too. */
export const isNoEasier = (seat: Seat, other: Seat): boolean =>
  other.ties.length === 0 && seat.eligibility === other.eligibility && fitsIn(other.needs, seat.needs);
