import { expect, test } from "vitest";
import { history, type Step } from "./brute-force/history.ts";
import {
  after,
  canPack,
  canPlace,
  hasRoom,
  isCovered,
  keepsRules,
  lossesOf,
  mayGo,
  survives,
  type World,
  withBooking,
} from "./brute-force/oracle.ts";
import type { Fleet } from "./fleet.ts";
import type { Policy } from "./model.ts";
import { rebalance } from "./rebalance.ts";
import { whatIf } from "./what-if.ts";

/** A longer run: SKERRY_TEST_SEEDS=5000 npx vitest run --project unit placement/properties --testTimeout 0 */
const SEEDS = Number(process.env.SKERRY_TEST_SEEDS ?? 12);
const STEPS = 40;

/** `holds` returns undefined for a step that it does not apply to, which must not be all of them. */
function always(holds: (step: Step, index: number) => boolean | undefined, mode?: Policy["mode"]): void {
  const broken: string[] = [];
  let applied = 0;
  for (let seed = 1; seed <= SEEDS; seed++) {
    let index = 0;
    for (const step of history(seed, STEPS, mode)) {
      const verdict = holds(step, ++index);
      if (verdict !== undefined) applied++;
      if (verdict === false) broken.push(`seed ${seed}, step ${index}`);
    }
  }
  expect(broken.slice(0, 10)).toEqual([]);
  expect(applied).toBeGreaterThanOrEqual(5);
}

const nodeOf = ({ nodes }: World, name: string) => nodes.find((node) => node.name === name) ?? expect.unreachable();

const chosen = ({ asked, before }: Step) =>
  asked && "node" in asked.decision ? { ...asked, node: nodeOf(before, asked.decision.node) } : undefined;

const unplacedIn = (fleet: Fleet, lost: string[]) =>
  fleet.shortfalls().find(({ nodes }) => nodes.join() === lost.join())?.unplaced ?? [];

/** As a failover sees it: without the VMs of the nodes that are down. */
const living = (world: World): World => ({
  ...world,
  bookings: world.bookings.flatMap(({ arriving, ...booking }) => {
    const isUp = (name: string) => !nodeOf(world, name).trouble;
    if (arriving && isUp(arriving.node))
      return [isUp(booking.node) ? { ...booking, arriving } : { ...booking, ...arriving }];
    return isUp(booking.node) ? [{ ...booking, ...(arriving && { labels: {}, affinity: [], antiAffinity: [] }) }] : [];
  }),
});

test("no placement overbooks a node", () =>
  always((step) => {
    const { guest, node } = chosen(step) ?? {};
    return guest && node && hasRoom(step.before, guest, node);
  }, "Warn"));

test("no placement breaks a required rule", () =>
  always((step) => {
    const choice = chosen(step);
    if (!choice) return undefined;
    const { guest, node } = choice;
    const from = step.before.bookings.find(({ id }) => id === guest.id)?.node;
    if (from === node.name) return keepsRules(step.before, guest, node);
    const stranded = from !== undefined && nodeOf(step.before, from).trouble && choice.question.purpose === "Failover";
    return mayGo(stranded ? living(step.before) : step.before, guest, node);
  }, "Warn"));

test.each(["Enforce", "Ignore"] as const)("the VMs that are said to fit after a loss do fit, in mode %s", (mode) =>
  always(
    ({ fleet, world }, index) =>
      // Changes must also be able to pile up between two questions.
      index % (mode === "Ignore" ? 7 : 2) > 0
        ? undefined
        : lossesOf(world).every((lost) => {
            const { rest, displaced } = after(world, lost);
            const unplaced = unplacedIn(fleet, lost);
            const said = displaced.filter(({ id }) => !unplaced.includes(id));
            const own = displaced.filter(({ id, node }) => lost.includes(node) && unplaced.includes(id));
            return canPack(rest, said) && own.every(({ id }) => fleet.protection(id).state !== "Protected");
          }),
    mode,
  ),
);

test("a loss that fits still does after any placement but a failover", () =>
  always((step) => {
    const { before, world } = step;
    const choice = chosen(step);
    const from = before.bookings.find(({ id }) => id === choice?.guest.id)?.node;
    const claimed = world.claims.length > before.claims.length;
    if (!claimed && (!choice || (from && nodeOf(before, from).trouble))) return undefined;
    return lossesOf(world).every((lost) => survives(world, lost) || !survives(before, lost));
  }));

test("on a small cluster, a new VM is refused only if brute force cannot place it either", () =>
  always(({ asked, before }) => {
    if (!asked || "node" in asked.decision || before.bookings.some(({ id }) => id === asked.guest.id)) return undefined;
    return isCovered(before) ? !canPlace(before, asked.guest) : undefined;
  }));

test("a failover is refused only if no node passes the filters", () =>
  always(({ asked }) => {
    if (asked?.question.purpose !== "Failover") return undefined;
    return "node" in asked.decision || [...asked.decision.refusals.values()].every(({ cause }) => cause !== "N+1");
  }));

test("when a loss that fits does happen, the failovers, one by one, find room for every VM", () =>
  always(({ fleet, world }, index) => {
    if (index % 10 > 0 || world.bookings.some(({ arriving }) => arriving)) return undefined;
    const fitting = lossesOf(world).filter((lost) => unplacedIn(fleet, lost).length === 0);
    return fitting.every((lose) => {
      const { fits, moves } = whatIf(fleet, { lose });
      let { rest, displaced } = after(world, lose);
      for (const { id, to } of moves) {
        const guest = displaced.find((one) => one.id === id);
        if (!guest || !mayGo(rest, guest, nodeOf(rest, to))) return false;
        rest = withBooking(rest, { ...guest, node: to });
      }
      return fits && moves.length === displaced.filter(({ node }) => lose.includes(node)).length;
    });
  }));

test("each move of a rebalance is valid in its turn, and following the first move of each plan comes to an end", () =>
  always((step, index) => {
    if (index % 20 > 0) return undefined;
    const fleet = step.fleet.copy();
    let world: World = {
      ...step.world,
      bookings: step.world.bookings.map(({ arriving, ...booking }) => ({ ...booking, ...arriving })),
    };
    for (const booking of world.bookings) fleet.book(booking);
    for (let round = 0; round < 30; round++) {
      const plan = rebalance(fleet, { most: 3 });
      let next = world;
      for (const [turn, { id, from, to }] of plan.entries()) {
        const booking = next.bookings.find((one) => one.id === id);
        if (booking?.node !== from || !mayGo(next, booking, nodeOf(next, to))) return false;
        next = withBooking(next, { ...booking, node: to });
        if (turn > 0) continue;
        const before = world;
        world = next;
        fleet.book({ ...booking, node: to });
        if (lossesOf(world).some((lost) => !survives(world, lost) && survives(before, lost))) return false;
      }
      if (plan.length === 0) return round > 0 || undefined;
    }
    return false;
  }, "Warn"));
