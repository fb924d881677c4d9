import { expect, test } from "vitest";
import { Gi } from "../resources/values/size.ts";
import { capacity } from "./capacity.ts";
import type { Guest } from "./model.ts";
import { rebalance } from "./rebalance.ts";
import { fleetOf, node, on, protectedVm, vm } from "./samples.ts";
import { whatIf } from "./what-if.ts";

const three = () => [node("n1"), node("n2"), node("n3")];
const sixOnOne = (changes: Partial<Guest> = {}) => [..."abcdef"].map((id) => on("n1", protectedVm(id, 2, changes)));

test("a what-if places the VMs of a lost node by priority, names the rest, and changes nothing", () => {
  const bookings = [protectedVm("low", 6), protectedVm("high", 6, { priority: 9 }), vm("local")].map((one) =>
    on("n1", one),
  );
  const fleet = fleetOf([node("n1"), node("n2", 8)], bookings);
  expect(whatIf(fleet, { lose: ["n1"] })).toMatchObject({
    fits: false,
    moves: [{ id: "high", from: "n1", to: "n2" }],
    unplaced: [
      {
        id: "low",
        refusals: new Map([["n2", { cause: "Memory", needed: 6 * Gi, free: 2 * Gi }]]),
      },
    ],
    stopped: ["local"],
  });
  expect(fleet.bookings()).toEqual(bookings);
  expect(fleet.node("n1")?.trouble).toBeUndefined();
});

test("a what-if counts new and changed VMs together, under N+1", () => {
  const fleet = fleetOf([node("n1"), node("n2")], [on("n1", protectedVm("old", 4))]);
  const guests = [protectedVm("old", 8), protectedVm("new", 8)];
  expect(whatIf(fleet, { guests })).toMatchObject({ fits: true, moves: [{ id: "new", to: "n2" }] });
  expect(whatIf(fleet, { guests: [...guests, protectedVm("more", 1)] })).toMatchObject({
    fits: false,
    unplaced: [{ id: "more" }],
  });
});

test.each<[string, Partial<Guest>, number]>([
  ["Memory", {}, 12],
  ["N+1", { failsOver: true }, 8],
  ["CPUs", { needs: { cpus: 8, memory: Gi } }, 6],
  ["Space", { disks: [{ id: "root", pool: "ceph", shared: true, size: 20 * Gi }] }, 5],
  ["AntiAffinity", { antiAffinity: [{}] }, 3],
  ["NotSelected", { nodes: ["n9"] }, 0],
])("capacity tells when it is %s that runs out", (limit, changes, count) => {
  const fleet = fleetOf(three().map((one) => ({ ...one, pools: [{ name: "ceph" }] })));
  fleet.setSharedPool("ceph", 100 * Gi);
  expect(capacity(fleet, vm("web", 4, changes))).toMatchObject({ count, limit });
  expect(fleet.bookings()).toEqual([]);
});

test("a rebalance evens the load with no more moves than it takes, and then has nothing to do", () => {
  const fleet = fleetOf(three(), sixOnOne());
  const moves = rebalance(fleet);
  expect(moves.map(({ to }) => to).sort()).toEqual(["n2", "n2", "n3", "n3"]);
  expect(rebalance(fleet, { most: 1 })).toEqual(moves.slice(0, 1));
  for (const { id, to } of moves) fleet.book(on(to, protectedVm(id)));
  expect(rebalance(fleet)).toEqual([]);
});

test("a rebalance leaves alone what cannot move, and what is packed or kept together on purpose", () => {
  expect(rebalance(fleetOf(three(), sixOnOne({ neverMoves: true })))).toEqual([]);
  expect(rebalance(fleetOf(three(), sixOnOne()), { movable: () => false })).toEqual([]);
  expect(rebalance(fleetOf(three(), sixOnOne()), { cannotTakeOver: () => "KVM" })).toEqual([]);
  expect(rebalance(fleetOf(three(), sixOnOne(), { strategy: "Pack" }))).toEqual([]);
  expect(rebalance(fleetOf(three(), sixOnOne({ affinity: [{ preferred: true }] })))).toEqual([]);
});

test("a rebalance mends a broken rule first", () => {
  const apart = { labels: { app: "db" }, antiAffinity: [{ matchLabels: { app: "db" } }] };
  const fleet = fleetOf(three(), [...sixOnOne(), on("n2", vm("x", 1, apart)), on("n2", vm("y", 2, apart))]);
  expect(rebalance(fleet)[0]).toEqual({ id: "x", from: "n2", to: "n3", reason: "Rule" });
});

test("a rebalance clears a gap for a VM that has none, though no single move would", () => {
  const small = [..."abcdefgh"].map((id, index) => on(index % 2 ? "n2" : "n3", vm(id, 2)));
  const fleet = fleetOf([node("n1", 12), node("n2"), node("n3")], [on("n1", protectedVm("big", 12)), ...small]);
  expect(fleet.protection("big").state).toBe("NoRoom");
  const moves = rebalance(fleet);
  expect(moves.map(({ reason }) => reason)).toEqual(["N+1", "N+1"]);
  for (const { id, to } of moves) fleet.book(on(to, vm(id, 2)));
  expect(fleet.protection("big").state).toBe("Protected");
});

test("a what-if packs the VMs of a lost node also where N+1 is ignored", () => {
  const bookings = [protectedVm("a", 4), protectedVm("b", 6)].map((one) => on("n1", one));
  const fleet = fleetOf([node("n1"), node("n2", 6), node("n3", 4)], bookings, { mode: "Ignore" });
  expect(whatIf(fleet, { lose: ["n1"] })).toMatchObject({ fits: true, unplaced: [] });
});
