import { fitsIn, type Host, type Hosts } from "../hosts.ts";
import type { Policy, Protection, Shortfall } from "../model.ts";
import { isNoEasier, type Seat } from "../seat.ts";
import { clash, isRequired, partnersOf } from "../ties.ts";
import { lossesOf, lossOfNoMore } from "./losses.ts";
import type { Effort } from "./packing.ts";
import { type Ground, type Spot, Witness } from "./witness.ts";

const STEPS_OF_A_QUESTION = 100_000;
const CULPRITS_KEPT = 4;
const FAILURES_KEPT = 16;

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

interface Failure {
  seat: Seat;
  witness: Witness;
  /** There was effort left for a search. */
  isThorough: boolean;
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
  /** Trials that failed for want of room. Until some is given back, a larger VM on the same node fails too. */
  readonly #hopeless = new Map<Host, Failure[]>();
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
    const foreseeing = earlier.#all.filter(({ loss }) =>
      died.every(({ name }) => loss.hosts.some((one) => one.name === name)),
    );
    const foreseen = foreseeing.find((witness) => !earlier.#short.has(witness)) ?? foreseeing[0];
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
      for (const spot of found)
        hints.push(spot.seat === trial.seat ? { witness: spot.witness, seat: after, host: spot.host } : spot);
    if (before) {
      for (const witness of this.#witnessesOf(before)) {
        if (after) hints.push({ witness, seat: after, host: witness.spots.get(before) });
        witness.set(before, undefined);
        this.#stale.add(witness);
      }
      this.eased();
    }
    this.#settleIn(after?.host, after, hints);
    if (after) for (const witness of this.#witnessesOf(after)) if (!witness.spots.has(after)) this.#stale.add(witness);
  }

  /** A claim took room on a node. */
  claimed(host: Host): void {
    const { trial, spots = [] } = this.#found ?? {};
    this.#settleIn(host, undefined, trial?.host === host && !trial.seat ? spots : []);
  }

  /** Some room was given back. */
  eased(): void {
    this.#hopeless.clear();
    for (const witness of this.#short) this.#stale.add(witness);
  }

  /** Must come before the books are changed for a trial. */
  prepare(urgent: boolean): void {
    this.#mend(urgent ? [this.#present] : this.#stale);
  }

  /** The loss in which the trial would cost a VM its spot, or leave its own VM without one. It changes nothing. */
  judge(trial: Trial, effort: Effort): string | undefined {
    const { host, seat, replaces, urgent } = trial;
    const newcomer = replaces || urgent ? undefined : seat;
    const earlier = this.#hopeless.get(host) ?? [];
    const isThorough = effort.left > 0;
    const settles = (failure: Failure) =>
      newcomer &&
      (failure.isThorough || !isThorough) &&
      isNoEasier(newcomer, failure.seat) &&
      (newcomer.failsOver || !failure.seat.failsOver);
    const known = earlier.find(settles);
    if (known) return known.witness.loss.name;

    const journal: Spot[] = [];
    this.#ground.journal = journal;
    const failed = this.#firstFailing(trial, effort);
    this.#ground.journal = undefined;
    if (!failed) {
      const moved = journal.filter((spot) => spot.seat !== replaces);
      this.#found = {
        trial,
        spots: moved.map(({ witness, seat }) => ({ witness, seat, host: witness.spots.get(seat) })),
      };
    } else if (this.#culprits[0] !== failed)
      this.#culprits = [failed, ...this.#culprits.filter((witness) => witness !== failed)].slice(0, CULPRITS_KEPT);
    if (failed && newcomer?.ties.length === 0)
      this.#hopeless.set(host, [{ seat: newcomer, witness: failed, isThorough }, ...earlier].slice(0, FAILURES_KEPT));
    for (const spot of journal.reverse()) spot.witness.set(spot.seat, spot.host);
    return failed?.loss.name;
  }

  #firstFailing({ host, seat, replaces, urgent }: Trial, effort: Effort): Witness | undefined {
    const own = seat && !urgent ? this.#witnessesOf(seat) : [];
    const clashing = this.#clashesWith(seat);
    // A VM that has no spot now may move, at the same size, to a node whose loss does not fit either.
    const excused =
      seat &&
      replaces &&
      fitsIn(seat.needs, replaces.needs) &&
      this.#witnessesOf(replaces).some((witness) => this.#short.has(witness) && !witness.spots.has(replaces));

    const fails = (witness: Witness) => {
      if (replaces) witness.set(replaces, undefined);
      const homeless = clashing.get(witness) ?? [];
      for (const partner of homeless) witness.set(partner, undefined);
      homeless.push(...witness.vacate(host));
      if (seat && own.includes(witness) && !witness.confines(seat) && !(excused && this.#short.has(witness)))
        homeless.push(seat);
      return homeless.length > 0 && !witness.admit(homeless, effort);
    };
    if (urgent) return [this.#present].find(fails);
    // The largest losses are the likeliest to fail, which saves mending the rest.
    const others = () =>
      [...new Set([...own, ...this.#overdrawn(host), ...clashing.keys()])]
        .filter((witness) => !this.#culprits.includes(witness))
        .sort((a, b) => b.spots.size - a.spots.size);
    return this.#culprits.find(fails) ?? others().find(fails);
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

  shortfalls(afresh: boolean): Shortfall[] {
    this.#mend(this.#stale);
    if (afresh) {
      const short = this.#all.filter((witness) => this.#short.has(witness));
      for (const witness of short) witness.clear();
      this.eased();
      this.#mend(short);
    }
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
  #clashesWith(seat: Seat | undefined): Map<Witness, Seat[]> {
    const clashing = new Map<Witness, Seat[]>();
    if (!seat) return clashing;
    for (const tie of seat.ties.filter(isRequired))
      for (const partner of partnersOf(tie))
        for (const witness of this.#witnessesOf(partner)) {
          const spot = witness.spots.get(partner);
          if (spot && clash(tie, spot, seat.host) && !witness.isGone(seat.host))
            clashing.set(witness, [...new Set(clashing.get(witness)).add(partner)]);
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
    for (const [witness, partners] of this.#clashesWith(seat)) {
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
      if (this.#short.has(witness)) this.#hopeless.clear();
    }
  }
}
