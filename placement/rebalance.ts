import type { Fleet } from "./fleet.ts";
import type { Amounts, Booking, Question, Shortfall } from "./model.ts";

export interface Move {
  id: string;
  from: string;
  to: string;
  reason: "Rule" | "N+1" | "Load";
}

export interface RebalanceOptions {
  /** Left out: 20. */
  most?: number | undefined;
  movable?: ((id: string) => boolean) | undefined;
  cannotTakeOver?: ((id: string, node: string) => string | undefined) | undefined;
}

const MOST_MOVES = 20;
/** A node sheds VMs to another only while it is this many times as full. */
const IMBALANCE = 1.15;
/** How long the search for one move goes on, counted in the losses that are packed on the way. */
const PATIENCE = 2000;

/**
 * Few moves, each valid once those before it and those in flight have ended. They mend broken rules, then N+1, and
 * then even out how full the nodes are. No stage undoes an earlier one, and fullness is what is booked, not what is
 * measured, so a cluster that follows the plans comes to rest.
 */
export function rebalance(original: Fleet, options: RebalanceOptions = {}): Move[] {
  const plan = new Plan(original, options);
  const { mode, strategy } = plan.fleet.policy;
  mendRules(plan);
  if (mode !== "Ignore") while (!plan.isFull && mendCover(plan));
  if (strategy !== "Pack") while (!plan.isFull && evenOut(plan));
  return plan.moves.slice(0, options.most ?? MOST_MOVES);
}

class Plan {
  readonly fleet: Fleet;
  readonly moves: Move[] = [];
  readonly #options: RebalanceOptions;
  readonly #inFlight = new Set<string>();
  #patience = 0;

  constructor(original: Fleet, options: RebalanceOptions) {
    this.fleet = original.copy();
    this.#options = options;
    const { policy } = original;
    if (policy.mode === "Warn") this.fleet.configure({ ...policy, mode: "Enforce" });
    for (const { arriving, ...booking } of original.bookings()) {
      if (!arriving) continue;
      this.#inFlight.add(booking.id);
      this.fleet.book({ ...booking, ...arriving });
    }
  }

  /** Begins the search for the next move. */
  renew(): void {
    this.#patience = PATIENCE;
  }

  get isSpent(): boolean {
    return this.#patience <= 0;
  }

  get isFull(): boolean {
    return this.moves.length >= (this.#options.most ?? MOST_MOVES);
  }

  /** The largest first. The order does not depend on that in which they were booked. */
  movableOn(node: string): Booking[] {
    const { movable = () => true } = this.#options;
    if (this.fleet.node(node)?.trouble !== undefined) return [];
    return this.fleet
      .bookingsOn(node)
      .filter(({ id, neverMoves }) => !neverMoves && !this.#inFlight.has(id) && movable(id))
      .sort((a, b) => b.needs.memory - a.needs.memory || (a.id < b.id ? -1 : 1));
  }

  /** How many VMs, summed over the losses, have no spot. The same books give the same number, so it cannot fall for ever. */
  exposure(): number {
    if (this.fleet.policy.mode === "Ignore") return 0;
    const shortfalls = this.fleet.shortfalls({ afresh: true });
    this.#patience -= shortfalls.filter(isMendable).length;
    return shortfalls.reduce((sum, { unplaced }) => sum + unplaced.length, 0);
  }

  move(booking: Booking, reason: Move["reason"], among?: Question["among"]): boolean {
    if (this.isSpent) return false;
    this.#patience -= 2;
    const { id, node: from } = booking;
    const cannotTakeOver = (node: string) => this.#options.cannotTakeOver?.(id, node);
    // The tightest fit leaves the large gaps that N+1 lacks. Random would make each plan differ from the last.
    const strategy = reason === "N+1" ? "Pack" : "MostFreeMemory";
    const decision = this.fleet.place({ ...booking, strategy }, { purpose: "Move", among, cannotTakeOver });
    if ("refusals" in decision) return false;
    this.fleet.book({ ...booking, node: decision.node });
    this.moves.push({ id, from, to: decision.node, reason });
    return true;
  }

  /** Keeps the moves that `attempt` makes only if it returns true. */
  keepIf(attempt: () => boolean): boolean {
    const before = this.moves.length;
    if (attempt()) return true;
    const undone = this.moves.splice(before).reverse();
    for (const { id, from } of undone) {
      const booking = this.fleet.booking(id);
      if (booking) this.fleet.book({ ...booking, node: from });
    }
    // A try must leave no trace in who has a spot, or the next plan would not find the rest of this one.
    if (undone.length > 0) this.exposure();
    return false;
  }
}

const isMendable = ({ unplaced, confined }: Shortfall) => unplaced.length > confined.length;

function mendRules(plan: Plan): void {
  plan.renew();
  for (const { name } of plan.fleet.nodes())
    for (const booking of plan.movableOn(name).reverse())
      if (!plan.isSpent && !plan.isFull && plan.fleet.standing(booking.id).breaks && plan.move(booking, "Rule"))
        plan.renew();
}

/** Gives at least one more VM a spot: by clearing a gap for it, or by any one move that does. */
function mendCover(plan: Plan): boolean {
  const { fleet } = plan;
  const before = plan.exposure();
  const helps = (booking: Booking, among: Question["among"]) =>
    plan.move(booking, "N+1", among) && plan.exposure() < before;
  const open = openNodes(fleet);
  const shortfalls = fleet.shortfalls().filter(isMendable);
  if (shortfalls.length === 0) return false;

  plan.renew();
  const lost = new Set(shortfalls.flatMap(({ nodes }) => nodes));
  for (const source of new Set([...lost, ...open.map(({ name }) => name)]))
    for (const booking of plan.isSpent ? [] : unlike(plan.movableOn(source)))
      for (const { name } of open)
        if (name !== source && !plan.isSpent && plan.keepIf(() => helps(booking, (node) => node === name))) return true;

  plan.renew();
  const roomiest = open.sort((a, b) => b.capacity.memory - b.used.memory - (a.capacity.memory - a.used.memory));
  return roomiest.some(
    ({ name }) => !plan.isSpent && plan.keepIf(() => plan.movableOn(name).some((booking) => helps(booking, undefined))),
  );
}

/** Leaves out each VM that is placed just as the one before it is. */
function unlike(bookings: Booking[]): Booking[] {
  const kindOf = (booking: Booking) =>
    JSON.stringify({ ...booking, id: "", disks: booking.disks?.map(({ pool }) => pool) });
  return [...new Map(bookings.toReversed().map((booking) => [kindOf(booking), booking])).values()].reverse();
}

/** Moves one VM from a full node to an emptier one, such that both end up less full than the first was. */
function evenOut(plan: Plan): boolean {
  const { fleet } = plan;
  plan.renew();
  const exposure = plan.exposure();
  const nodes = openNodes(fleet).sort((a, b) => fullness(b) - fullness(a));
  for (const source of nodes) {
    const targets = nodes.filter((target) => fullness(source) > IMBALANCE * fullness(target)).reverse();
    if (plan.isSpent || targets.length === 0) return false;
    const peak = ({ needs }: Booking, target: OpenNode) =>
      Math.max(fullness(source, needs, -1), fullness(target, needs));
    const options = plan
      .movableOn(source.name)
      .filter(({ strategy }) => strategy !== "Pack")
      .map((booking) => ({
        booking,
        useful: targets.filter((target) => peak(booking, target) < fullness(source) - 1e-9),
      }))
      .flatMap(({ booking, useful }) => (useful[0] ? [{ booking, useful, peak: peak(booking, useful[0]) }] : []))
      .sort((a, b) => a.peak - b.peak);
    for (const { booking, useful } of options) {
      const names = new Set(useful.map(({ name }) => name));
      const { penalty } = fleet.standing(booking.id);
      const harmless = () => fleet.standing(booking.id).penalty <= penalty && plan.exposure() <= exposure;
      if (plan.keepIf(() => plan.move(booking, "Load", (node) => names.has(node)) && harmless())) return true;
    }
  }
  return false;
}

interface OpenNode {
  name: string;
  capacity: Amounts;
  used: Amounts;
}

const openNodes = (fleet: Fleet): OpenNode[] =>
  fleet.nodes().flatMap(({ name, trouble, cordoned }) => {
    const room = fleet.roomOn(name);
    return room && trouble === undefined && !cordoned && room.capacity.memory > 0 && room.capacity.cpus > 0
      ? [{ name, ...room }]
      : [];
  });

/** The booked share of its memory or of its CPUs, whichever is larger, with a VM more or less. */
const fullness = ({ capacity, used }: OpenNode, change: Amounts = { cpus: 0, memory: 0 }, sign = 1): number =>
  Math.max((used.memory + sign * change.memory) / capacity.memory, (used.cpus + sign * change.cpus) / capacity.cpus);
