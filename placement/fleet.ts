import { decide, refuseClaim } from "./decide.ts";
import { refuseKind } from "./eligibility.ts";
import { filtersFor } from "./filters.ts";
import type {
  Amounts,
  Booking,
  Claim,
  Decision,
  FleetNode,
  Guest,
  Policy,
  Protection,
  Question,
  Refusal,
  Shortfall,
} from "./model.ts";
import { Tally } from "./tally.ts";

/**
 * The nodes and what is booked on them, in any order of arrival. It records whatever it is told, fitting or not,
 * and its questions change nothing.
 */
export class Fleet {
  readonly #tally = new Tally();
  readonly #random: () => number;

  /** `random` gives numbers from 0 up to 1, for the strategy Random. */
  constructor(random: () => number) {
    this.#random = random;
  }

  get policy(): Policy {
    return this.#tally.policy;
  }

  configure(policy: Policy): void {
    this.#tally.configure(policy);
  }

  setNode(node: FleetNode): void {
    this.#tally.hosts.describe(node.name, node);
  }

  /** What is booked on it stays booked, as on a node that is down. */
  removeNode(name: string): void {
    if (this.node(name)) this.#tally.hosts.describe(name, undefined);
  }

  /** In bytes, after overcommit. Space of unknown capacity is not checked. */
  setSharedPool(name: string, capacity: number | undefined, closedBy?: string): void {
    this.#tally.space.closedBy.set(name, closedBy);
    if (capacity === undefined) this.#tally.space.sharedCapacity.delete(name);
    else this.#tally.space.sharedCapacity.set(name, capacity);
  }

  /** Replaces the booking with the same id. */
  book(booking: Booking): void {
    this.#tally.setBooking(booking.id, booking);
  }

  /** Replaces the claim with the same id. */
  claim(claim: Claim): void {
    this.#tally.setClaim(claim.id, claim);
  }

  /** Ends a booking or a claim. */
  release(id: string): void {
    this.#tally.setBooking(id, undefined);
    this.#tally.setClaim(id, undefined);
  }

  node(name: string): FleetNode | undefined {
    return this.#tally.hosts.find(name)?.node;
  }

  /** By name. */
  nodes(): FleetNode[] {
    return this.#tally.hosts.all.flatMap(({ node }) => node ?? []);
  }

  booking(id: string): Booking | undefined {
    return this.#tally.booked.get(id)?.booking;
  }

  bookings(): Booking[] {
    return [...this.#tally.booked.values()].map(({ booking }) => booking);
  }

  /** Those that are on a node once the moves in flight have ended. */
  bookingsOn(node: string): Booking[] {
    return [...(this.#tally.hosts.find(node)?.seats ?? [])].flatMap(({ guest }) => this.booking(guest.id) ?? []);
  }

  /** `count` is of VMs. */
  roomOn(node: string): { capacity: Amounts; used: Amounts; count: number } | undefined {
    const host = this.#tally.hosts.find(node);
    if (!host?.node) return undefined;
    const { capacity, free, count } = host;
    return { capacity, used: { cpus: capacity.cpus - free.cpus, memory: capacity.memory - free.memory }, count };
  }

  /** Of a shared pool if no node is given. */
  spaceIn(pool: string, node?: string): { capacity: number | undefined; used: number } {
    const known = node === undefined ? undefined : this.node(node);
    return node === undefined || known ? this.#tally.space.in(pool, known) : { capacity: undefined, used: 0 };
  }

  /** Where a VM should go. What it has booked already counts as given back. */
  place(guest: Guest, question: Question = {}): Decision {
    return decide(this.#tally, guest, question, this.#random);
  }

  /** Checks room and N+1. Whether the node is ready, cordoned or tainted is for the caller to weigh. */
  refuseClaim(claim: Claim): Refusal | undefined {
    return refuseClaim(this.#tally, claim);
  }

  protection(id: string): Protection {
    const seat = this.#tally.booked.get(id)?.seat;
    return seat ? this.#tally.cover.protection(seat) : { state: "Unprotected" };
  }

  /**
   * The losses that would not fit, whatever the mode. Who is left out depends on who came first, unless those losses
   * are packed `afresh`, which changes who is protected and so is for a copy.
   */
  shortfalls({ afresh = false } = {}): Shortfall[] {
    return this.#tally.cover.shortfalls(afresh);
  }

  /** The required rule that a VM breaks where it is, and a measure of the wishes that are not met there. */
  standing(id: string): { breaks: Refusal | undefined; penalty: number } {
    const { booking, seat } = this.#tally.booked.get(id) ?? {};
    if (!seat?.host.node) return { breaks: undefined, penalty: 0 };
    const { host, guest, eligibility, ties } = seat;
    const { refuseRules, penalty } = filtersFor(
      this.#tally,
      { guest, eligibility, ties, booking, home: host, company: [] },
      {},
    );
    // A pool or a network that fails on its node is no rule of the VM's.
    const unfit = refuseKind(seat.host.node, { ...guest, disks: [], networks: [] }, true);
    return { breaks: (unfit?.cause === "NotReady" ? undefined : unfit) ?? refuseRules(host), penalty: penalty(host) };
  }

  /** One to try things on. */
  copy(): Fleet {
    const { policy, space, claims, cover } = this.#tally;
    const copy = new Fleet(this.#random);
    copy.configure(policy);
    for (const node of this.nodes()) copy.setNode(node);
    for (const [name, capacity] of space.sharedCapacity) copy.setSharedPool(name, capacity, space.closedBy.get(name));
    for (const claim of claims.values()) copy.claim(claim);
    for (const booking of this.bookings()) copy.book(booking);
    copy.#tally.coverLike(cover);
    return copy;
  }
}
