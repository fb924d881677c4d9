import { fitsIn, type Host, type Hosts } from "../hosts.ts";
import type { Policy, Protection, Shortfall } from "../model.ts";
import type { Seat } from "../seat.ts";
import { clash, isRequired, partnersOf } from "../ties.ts";
import { lossesOf, lossOfNoMore } from "./losses.ts";
import type { Effort } from "./packing.ts";
import { type Ground, type Spot, Witness } from "./witness.ts";

const STEPS_OF_A_QUESTION = 100_000;
const CULPRITS_KEPT = 4;

export const fullEffort = (): Effort => ({ left: STEPS_OF_A_QUESTION });

/** What is on trial. The books must show it already. */
export interface Trial {
  host: Host;
  /** Left out for a claim. */
  seat?: Seat | undefined;
  /** The seat that it has now, which the books must no longer show. */
  replaces?: Seat | undefined;
  /** Only the VMs whose nodes are down already must keep their spots. */
  urgent?: boolean;
}

/**
 * N+1 for one arrangement of nodes: a witness for each loss. A change of the books disturbs only the witnesses that
 * counted on the room it takes, and those are mended when they are next needed.
 */
export class Cover {
  readonly version: number;
  readonly #ground: Ground;
  /** For the nodes that are down already, and no others. */
  readonly #present: Witness;
  readonly #all: Witness[];
  /** By the index of the node: the witnesses of the losses that it is part of. */
  readonly #losing: Witness[][];
  readonly #stale: Set<Witness>;
  /** Those that more room would help. */
  readonly #short = new Set<Witness>();
  /** Those that failed lately. They are asked first, since they are likely to fail again. */
  #culprits: Witness[] = [];
  /** What the last trial that passed had found, so that booking it needs no second search. */
  #found: { trial: Trial; spots: Spot[] } | undefined;

  constructor({ all, version }: Hosts, loss: Policy["loss"]) {
    this.version = version;
    const [up, down] = [all.filter((host) => !host.down), all.filter((host) => host.down)];
    this.#ground = { up, down, loans: all.map(() => new Map()), journal: undefined };
    this.#present = new Witness(lossOfNoMore(all), this.#ground, 0);
    this.#all = [this.#present, ...lossesOf(all, loss).map((one, index) => new Witness(one, this.#ground, index))];
    this.#losing = all.map((host) => (host.down ? this.#all : []));
    for (const witness of this.#all) for (const { index } of witness.loss.hosts) this.#losing[index]?.push(witness);
    this.#stale = new Set(this.#all);
  }

  /** Takes over what still holds of an earlier cover. Nodes that have just died get the packing that was kept for them. */
  inherit(earlier: Cover, hosts: Hosts, seatOf: (id: string) => Seat | undefined): void {
    const byName = new Map(earlier.#all.map((witness) => [witness.loss.name, witness]));
    const wasDown = new Set(earlier.#ground.down.map(({ name }) => name));
    const died = this.#ground.down.filter(({ name }) => !wasDown.has(name));
    const foreseen = earlier.#all.find(({ loss }) =>
      died.every(({ name }) => loss.hosts.some((one) => one.name === name)),
    );
    for (const witness of this.#all) {
      const source = witness === this.#present ? foreseen : byName.get(witness.loss.name);
      for (const [{ guest }, { name }] of source?.spots ?? []) {
        const [seat, host] = [seatOf(guest.id), hosts.find(name)];
        if (seat && host) witness.suggest(seat, host);
      }
    }
  }

  /** A VM was booked, released, or both. The books show it already. */
  reseated(before: Seat | undefined, after: Seat | undefined): void {
    const { trial, spots: found = [] } = this.#found ?? {};
    const hints: Spot[] = [];
    if (after && trial?.host === after.host && trial.seat?.guest.id === after.guest.id && trial.replaces === before)
      for (const spot of found) hints.push(spot.seat === trial.seat ? { ...spot, seat: after } : spot);
    if (before) {
      for (const witness of this.#witnessesOf(before)) {
        if (after) hints.push({ witness, seat: after, host: witness.spots.get(before) });
        witness.set(before, undefined);
        this.#stale.add(witness);
      }
      this.eased();
    }
    if (after) for (const witness of this.#witnessesOf(after)) this.#stale.add(witness);
    this.#settleIn(after?.host, after, hints);
  }

  /** A claim took room on a node. */
  claimed(host: Host): void {
    const { trial, spots = [] } = this.#found ?? {};
    this.#settleIn(host, undefined, trial?.host === host && !trial.seat ? spots : []);
  }

  /** Some room was given back. */
  eased(): void {
    for (const witness of this.#short) this.#stale.add(witness);
  }

  /** Must come before the books are changed for a trial. */
  prepare(urgent: boolean): void {
    this.#mend(urgent ? [this.#present] : this.#stale);
  }

  /** The loss in which the trial would cost a VM its spot, or leave its own VM without one. It changes nothing. */
  judge(trial: Trial, effort: Effort): string | undefined {
    const { host, seat, replaces, urgent } = trial;
    const journal: Spot[] = [];
    this.#ground.journal = journal;
    const wasExposed =
      replaces &&
      this.#witnessesOf(replaces).some((witness) => !witness.spots.has(replaces) && !witness.confines(replaces));
    // A VM that had no spot may move, at the same size, to a node whose loss does not fit either.
    const excused = wasExposed && seat && fitsIn(seat.needs, replaces.needs);
    const own = seat && !urgent ? this.#witnessesOf(seat) : [];
    let clashing: Map<Witness, Seat[]> | undefined;

    const holds = (witness: Witness) => {
      if (replaces) witness.set(replaces, undefined);
      const homeless = witness.vacate(host);
      clashing ??= seat ? this.#clashesWith(seat) : new Map();
      for (const partner of clashing.get(witness) ?? []) {
        if (witness.spots.has(partner)) homeless.push(partner);
        witness.set(partner, undefined);
      }
      if (
        seat &&
        own.includes(witness) &&
        !witness.spots.has(seat) &&
        !witness.confines(seat) &&
        !(excused && this.#short.has(witness))
      )
        homeless.push(seat);
      return homeless.length === 0 || witness.admit(homeless, effort);
    };
    const failed = urgent
      ? [this.#present].find((witness) => !holds(witness))
      : (this.#culprits.find((witness) => !holds(witness)) ??
        [...own, ...this.#overdrawn(host), ...(clashing ?? (seat ? this.#clashesWith(seat) : new Map())).keys()].find(
          (witness) => !holds(witness),
        ));

    this.#ground.journal = undefined;
    if (!failed) {
      const moved = journal.filter((spot) => spot.seat !== replaces);
      this.#found = { trial, spots: moved.map((spot) => ({ ...spot, host: spot.witness.spots.get(spot.seat) })) };
    } else if (this.#culprits[0] !== failed)
      this.#culprits = [failed, ...this.#culprits.filter((witness) => witness !== failed)].slice(0, CULPRITS_KEPT);
    for (const spot of journal.reverse()) spot.witness.set(spot.seat, spot.host);
    return failed?.loss.name;
  }

  /** For a VM whose node is down already, it tells whether there is room for it now. */
  protection(seat: Seat): Protection {
    if (!seat.failsOver) return { state: "Unprotected" };
    const witnesses = seat.host.down ? [this.#present] : this.#witnessesOf(seat);
    this.#mend(witnesses);
    const failing = witnesses.find((witness) => !witness.spots.has(seat));
    if (!failing) return { state: "Protected" };
    return { state: failing.confines(seat) ? "Confined" : "NoRoom", loss: failing.loss.name };
  }

  shortfalls(): Shortfall[] {
    this.#mend(this.#stale);
    const ids = (seats: Seat[]) => seats.map(({ guest }) => guest.id).sort();
    return this.#all
      .filter(({ unplaced }) => unplaced.length > 0)
      .map((witness) => ({
        loss: witness.loss.name,
        nodes: witness.loss.hosts.map(({ name }) => name),
        unplaced: ids(witness.unplaced),
        confined: ids(witness.unplaced.filter((seat) => witness.confines(seat))),
      }));
  }

  #witnessesOf({ failsOver, host }: Seat): Witness[] {
    return (failsOver && this.#losing[host.index]) || [];
  }

  #overdrawn(host: Host): Witness[] {
    const overdrawn: Witness[] = [];
    for (const loan of this.#ground.loans[host.index]?.values() ?? [])
      if (!fitsIn(loan, host.spare)) overdrawn.push(loan.witness);
    return overdrawn;
  }

  /** The partners whose spots break a rule now that this seat is where it is. */
  #clashesWith(seat: Seat): Map<Witness, Seat[]> {
    const clashing = new Map<Witness, Seat[]>();
    for (const tie of seat.ties.filter(isRequired))
      for (const partner of partnersOf(tie))
        for (const witness of this.#witnessesOf(partner)) {
          const spot = witness.spots.get(partner);
          if (spot && clash(tie, spot, seat.host) && !witness.isGone(seat.host))
            clashing.set(witness, [...(clashing.get(witness) ?? []), partner]);
        }
    return clashing;
  }

  /** Follows the hints as far as they hold, and takes away the spots that the newcomer on this node has spoiled. */
  #settleIn(host: Host | undefined, seat: Seat | undefined, hints: Spot[]): void {
    this.#found = undefined;
    for (const spot of hints) spot.witness.set(spot.seat, undefined);
    for (const spot of hints) if (spot.host) spot.witness.suggest(spot.seat, spot.host);
    for (const spot of hints) if (spot.host && !spot.witness.spots.has(spot.seat)) this.#stale.add(spot.witness);
    if (!host) return;
    for (const witness of this.#overdrawn(host)) {
      witness.vacate(host);
      this.#stale.add(witness);
    }
    for (const [witness, partners] of seat ? this.#clashesWith(seat) : []) {
      for (const partner of partners) witness.set(partner, undefined);
      this.#stale.add(witness);
    }
  }

  #mend(witnesses: Iterable<Witness>): void {
    const effort = fullEffort();
    for (const witness of witnesses) {
      if (!this.#stale.delete(witness)) continue;
      this.#found = undefined;
      witness.complete(effort);
      if (witness.unplaced.some((seat) => !witness.confines(seat))) this.#short.add(witness);
      else this.#short.delete(witness);
    }
  }
}
