import { isDeepStrictEqual } from "node:util";
import { Cover } from "./cover/cover.ts";
import { eligibilities } from "./eligibility.ts";
import { add, Hosts } from "./hosts.ts";
import type { Booking, Claim, Policy } from "./model.ts";
import type { Seat } from "./seat.ts";
import { Space } from "./space.ts";
import { Ties } from "./ties.ts";

/** What is booked where. It decides nothing. */
export class Tally {
  readonly hosts = new Hosts();
  readonly space = new Space();
  readonly ties = new Ties();
  readonly eligibilityOf = eligibilities(this.hosts);
  readonly booked = new Map<string, { booking: Booking; seat: Seat }>();
  readonly claims = new Map<string, Claim>();
  policy: Policy = { strategy: "MostFreeMemory", mode: "Enforce", loss: "Node" };
  #cover: Cover | undefined;

  /** Made when it is first needed, and again after the nodes have changed. */
  get cover(): Cover {
    return this.#upToDate ?? this.coverLike(this.#cover);
  }

  get #upToDate(): Cover | undefined {
    return this.#cover?.version === this.hosts.version ? this.#cover : undefined;
  }

  coverLike(earlier: Cover | undefined): Cover {
    this.#cover = new Cover(this.hosts, this.policy.loss);
    if (earlier) this.#cover.inherit(earlier, this.hosts, (id) => this.booked.get(id)?.seat);
    return this.#cover;
  }

  configure(policy: Policy): void {
    if (!isDeepStrictEqual(policy.loss, this.policy.loss)) this.hosts.version++;
    this.policy = policy;
  }

  setBooking(id: string, booking: Booking | undefined): void {
    const before = this.booked.get(id);
    if (isDeepStrictEqual(before?.booking, booking)) return;
    if (before) {
      this.#enter(before.booking, -1);
      before.seat.host.seats.delete(before.seat);
      this.ties.leave(before.seat);
      this.booked.delete(id);
    }
    const seat = booking && this.#seatFor(booking);
    if (seat) {
      this.#enter(booking, 1);
      seat.host.seats.add(seat);
      this.ties.enter(seat);
      this.booked.set(id, { booking, seat });
    }
    this.#upToDate?.reseated(before?.seat, seat);
    for (const host of [before?.seat.host, before?.seat.leaving]) if (host) this.hosts.forgetIfUnused(host);
  }

  setClaim(id: string, claim: Claim | undefined): void {
    const before = this.claims.get(id);
    if (isDeepStrictEqual(before, claim)) return;
    const left = before && this.#enterClaim(before, -1);
    const taken = claim && this.#enterClaim(claim, 1);
    if (claim) this.claims.set(id, claim);
    else this.claims.delete(id);
    if (left) this.#upToDate?.eased();
    if (taken) this.#upToDate?.claimed(taken);
    if (left) this.hosts.forgetIfUnused(left);
  }

  #seatFor(booking: Booking): Seat {
    const { node, needs } = booking.arriving ?? booking;
    return {
      guest: booking,
      host: this.hosts.named(node),
      needs,
      leaving: booking.arriving && this.hosts.named(booking.node),
      failsOver: booking.failsOver === true,
      eligibility: this.eligibilityOf(booking),
      ties: this.ties.of(booking),
    };
  }

  #enter(booking: Booking, sign: 1 | -1): void {
    const { arriving, disks } = booking;
    for (const { node, needs } of arriving ? [booking, arriving] : [booking]) {
      const host = this.hosts.named(node);
      add(host.free, needs, -sign);
      host.count += sign;
      this.space.enter(disks, node, sign > 0);
    }
    const { node, needs } = arriving ?? booking;
    add(this.hosts.named(node).spare, needs, -sign);
  }

  /** Returns the node whose CPUs and memory it books. */
  #enterClaim({ node, needs, disks, passing }: Claim, sign: 1 | -1) {
    this.space.enter(disks, node, sign > 0);
    if (node === undefined || !needs) return undefined;
    const host = this.hosts.named(node);
    add(host.free, needs, -sign);
    if (!passing) add(host.spare, needs, -sign);
    return host;
  }
}
