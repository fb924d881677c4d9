import { add, fitsIn, type Host } from "../hosts.ts";
import type { Amounts } from "../model.ts";
import { byPrecedence, isNoEasier, type Seat } from "../seat.ts";
import { isRequired, partnersOf, Whereabouts } from "../ties.ts";
import type { Loss } from "./losses.ts";
import { type Effort, pack } from "./packing.ts";

/** The part of a node's spare room that one witness counts on. Losses do not coincide, so each may count on all of it. */
export interface Loan extends Amounts {
  witness: Witness;
  seats: Seat[];
}

/** A seat's spot in a witness, or that it has none. */
export interface Spot {
  witness: Witness;
  seat: Seat;
  host: Host | undefined;
}

/** What the witnesses of one arrangement of nodes share. */
export interface Ground {
  up: Host[];
  down: Host[];
  /** By the index of the node. */
  loans: Map<Witness, Loan>[];
  /** During a trial: what each change replaced. */
  journal: Spot[] | undefined;
}

/** The proof that one loss fits: a spot on a survivor for each VM that it displaces. */
export class Witness {
  readonly loss: Loss;
  readonly spots = new Map<Seat, Host>();
  /** Who had no spot after the last `complete`. */
  unplaced: Seat[] = [];
  readonly #ground: Ground;
  readonly #lost: Set<Host>;
  /** Where the search for a spot goes on. Witnesses start apart, so that a booking disturbs few of them. */
  #cursor: number;
  readonly #start: number;

  constructor(loss: Loss, ground: Ground, start: number) {
    this.loss = loss;
    this.#ground = ground;
    this.#lost = new Set(loss.hosts);
    this.#start = start;
    this.#cursor = start;
  }

  readonly isGone = (host: Host): boolean => host.down || this.#lost.has(host);

  /** No survivor may run it, however empty. */
  confines({ eligibility: { hosts } }: Seat): boolean {
    return hosts.length <= this.#lost.size && hosts.every(this.isGone);
  }

  set(seat: Seat, host: Host | undefined): void {
    const before = this.spots.get(seat);
    if (before === host) return;
    const { journal, loans } = this.#ground;
    journal?.push({ witness: this, seat, host: before });
    const old = before && loans[before.index]?.get(this);
    if (old) {
      add(old, seat.needs, -1);
      old.seats.splice(old.seats.indexOf(seat), 1);
      if (old.seats.length === 0) loans[before.index]?.delete(this);
    }
    if (!host) return void this.spots.delete(seat);
    this.spots.set(seat, host);
    const loan = loans[host.index]?.get(this);
    if (loan) {
      add(loan, seat.needs);
      loan.seats.push(seat);
    } else
      loans[host.index]?.set(this, { cpus: seat.needs.cpus, memory: seat.needs.memory, witness: this, seats: [seat] });
  }

  /** Gives a seat the spot that it had elsewhere or earlier, if that holds here and now. */
  suggest(seat: Seat, host: Host): void {
    if (!seat.failsOver || !this.isGone(seat.host) || this.spots.has(seat) || !seat.eligibility.admits(host)) return;
    if (this.#accepts(host, seat, this.#partnersOf(seat))) this.set(seat, host);
  }

  /** Takes away the spots for which a node no longer has room, the smallest first, and tells whose they were. */
  vacate(host: Host): Seat[] {
    const loan = this.#ground.loans[host.index]?.get(this);
    if (!loan || fitsIn(loan, host.spare)) return [];
    const vacated: Seat[] = [];
    for (const seat of loan.seats.toSorted((a, b) => bySize(b, a))) {
      if (fitsIn(loan, host.spare)) break;
      this.set(seat, undefined);
      vacated.push(seat);
    }
    return vacated;
  }

  /** Finds spots for all these seats, and for all that have one now. After a failure some may be left without. */
  admit(seats: Seat[], effort: Effort): boolean {
    const waiting = seats.toSorted(bySize);
    for (let seat = waiting.shift(); seat; seat = waiting.shift()) {
      const ousted = this.#insert(seat) ? [] : this.#oust(seat);
      if (!ousted) return effort.left > 0 && this.#repack([...this.spots.keys(), seat, ...waiting], effort);
      waiting.push(...ousted.reverse());
    }
    return true;
  }

  /** Forgets all spots, so that what `complete` finds does not depend on the past. */
  clear(): void {
    for (const seat of [...this.spots.keys()]) this.set(seat, undefined);
    this.#cursor = this.#start;
  }

  /** Finds spots for as many as it can of those who have none, by precedence. */
  complete(effort: Effort): void {
    const left = this.#insertEach(this.#missing().filter((seat) => !this.confines(seat)));
    if (left.length > 0 && !this.#repack([...this.spots.keys(), ...left], effort)) this.#ration(left, effort);
    this.unplaced = this.#missing();
  }

  #missing(): Seat[] {
    const missing: Seat[] = [];
    for (const hosts of [this.#ground.down, this.loss.hosts])
      for (const { seats } of hosts)
        for (const seat of seats) if (seat.failsOver && !this.spots.has(seat)) missing.push(seat);
    return missing;
  }

  /** Returns those that found no gap. */
  #insertEach(seats: Seat[]): Seat[] {
    const failed: Seat[] = [];
    return seats.sort(byTurn).filter((seat) => {
      if (failed.some((other) => isNoEasier(seat, other))) return true;
      if (this.#insert(seat)) return false;
      failed.push(seat);
      return true;
    });
  }

  /** Not all fit. Each in turn gets a spot if the others can be rearranged, or else at the cost of those after it. */
  #ration(seats: Seat[], effort: Effort): void {
    const failed: Seat[] = [];
    let queue = seats;
    for (let seat = queue.shift(); seat && effort.left > 0; seat = queue.shift()) {
      const next = seat;
      if (failed.some((other) => isNoEasier(next, other))) continue;
      const placed = [...this.spots.keys()];
      if (this.#insert(next) || this.#repack([...placed, next], effort)) continue;
      const kept = placed.filter((other) => byPrecedence(other, next) <= 0);
      if (kept.length < placed.length && this.#repack([...kept, next], effort))
        queue = this.#insertEach([...queue, ...placed.filter((other) => !this.spots.has(other))]);
      else failed.push(next);
    }
  }

  #insert(seat: Seat): boolean {
    const { hosts } = seat.eligibility;
    let partners: Whereabouts[] | undefined;
    for (let step = 0, index = this.#cursor % hosts.length; step < hosts.length; step++, index++) {
      if (index === hosts.length) index = 0;
      const host = hosts[index];
      if (!host || !fitsIn(seat.needs, host.spare)) continue;
      partners ??= this.#partnersOf(seat);
      if (!this.#accepts(host, seat, partners)) continue;
      this.#cursor = index + 1;
      this.set(seat, host);
      return true;
    }
    return false;
  }

  /** Gives a seat the room of smaller ones, who find a gap more easily, and tells who they are. */
  #oust(seat: Seat): Seat[] | undefined {
    let partners: Whereabouts[] | undefined;
    for (const host of seat.eligibility.hosts) {
      const loan = fitsIn(seat.needs, host.spare) && this.#ground.loans[host.index]?.get(this);
      if (!loan) continue;
      const smaller = loan.seats.filter((other) => bySize(seat, other) < 0);
      const kept = { cpus: loan.cpus + seat.needs.cpus, memory: loan.memory + seat.needs.memory };
      for (const other of smaller) add(kept, other.needs, -1);
      if (!fitsIn(kept, host.spare)) continue;
      partners ??= this.#partnersOf(seat);
      if (partners.some((where) => where.clashes(host) > 0)) continue;
      this.set(seat, host);
      return this.vacate(host);
    }
    return undefined;
  }

  #accepts(host: Host, { needs }: Seat, partners: Whereabouts[]): boolean {
    const loan = this.#ground.loans[host.index]?.get(this);
    return (
      needs.memory + (loan?.memory ?? 0) <= host.spare.memory &&
      needs.cpus + (loan?.cpus ?? 0) <= host.spare.cpus &&
      !this.#lost.has(host) &&
      partners.every((where) => where.clashes(host) === 0)
    );
  }

  #partnersOf(seat: Seat): Whereabouts[] {
    return seat.ties.filter(isRequired).map((tie) => {
      const where = new Whereabouts(tie);
      for (const partner of partnersOf(tie)) {
        const host = this.isGone(partner.host) ? this.spots.get(partner) : partner.host;
        if (host && partner !== seat) where.note(partner, host);
      }
      return where;
    });
  }

  /** Starts afresh with exactly these seats, or changes nothing. */
  #repack(seats: Seat[], effort: Effort): boolean {
    const survivors = this.#ground.up.filter((host) => !this.#lost.has(host));
    const packing = pack(seats, survivors, this.isGone, effort);
    if (!packing) return false;
    for (const seat of new Set([...this.spots.keys(), ...seats])) this.set(seat, packing.get(seat));
    return true;
  }
}

const bySize = (a: Seat, b: Seat) => b.needs.memory - a.needs.memory || b.needs.cpus - a.needs.cpus;
const byTurn = (a: Seat, b: Seat) => byPrecedence(a, b) || bySize(a, b) || (a.guest.id < b.guest.id ? -1 : 1);
