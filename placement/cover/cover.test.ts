import { expect, test } from "vitest";
import { Gi } from "../../resources/values/size.ts";
import { capacity } from "../capacity.ts";
import { Host } from "../hosts.ts";
import type { Policy } from "../model.ts";
import { fleetOf, node, on, outcome, protectedVm, start, vm } from "../samples.ts";
import { lossesOf } from "./losses.ts";

const three = () => [node("n1"), node("n2"), node("n3")];
const only = (name: string) => ({ among: (one: string) => one === name });

test("room that is enough in sum, but in no one place, does not protect a VM", () => {
  const fleet = fleetOf(three(), [on("n2", vm("a", 8)), on("n3", vm("b", 8))]);
  expect(outcome(fleet, protectedVm("big", 9))).toMatch(
    /^no node fits: n1 has room, but N\+1 would break: the loss of node n1/,
  );
  expect(outcome(fleet, protectedVm("big", 8))).toBe("n1");
});

test("a packing that no greedy choice finds is found by search", () => {
  const sizes = [14, 13, 11, 9, 8, 7, 6, 6, 5, 5, 4, 2];
  const fleet = fleetOf(
    [node("n1", 100), node("n2", 31), node("n3", 30), node("n4", 29)],
    sizes.map((size, index) => on("n1", protectedVm(`vm${index}`, size))),
  );
  expect(fleet.shortfalls()).toEqual([]);
  fleet.claim({ id: "last straw", node: "n4", needs: { cpus: 0, memory: Gi } });
  expect(fleet.shortfalls()).toMatchObject([{ loss: "node n1", unplaced: [expect.any(String)] }]);
});

test("neither an unprotected VM, nor growth, nor a claim takes the room that is kept", () => {
  const fleet = fleetOf([node("n1"), node("n2")], [on("n1", protectedVm("db", 10)), on("n2", vm("small", 2))]);
  expect(outcome(fleet, vm("other", 5), only("n2"))).toContain("N+1");
  expect(outcome(fleet, vm("small", 7))).toContain("N+1");
  expect(outcome(fleet, protectedVm("db", 15))).toContain("N+1");
  expect(fleet.refuseClaim({ id: "c", node: "n2", needs: { cpus: 0, memory: 5 * Gi } })).toEqual({
    cause: "N+1",
    loss: "node n1",
  });
  expect(fleet.refuseClaim({ id: "c", node: "n2", needs: { cpus: 0, memory: 4 * Gi } })).toBeUndefined();
  expect(outcome(fleet, vm("other", 5))).toBe("n1");
});

test("a VM that was refused fits once room is given back", () => {
  const fleet = fleetOf([node("n1"), node("n2")], [on("n1", protectedVm("a", 10))]);
  expect(outcome(fleet, protectedVm("b", 10))).toContain("N+1");
  fleet.book(on("n1", protectedVm("a", 6)));
  expect(outcome(fleet, protectedVm("b", 10))).toBe("n2");
});

test("VMs that must be apart need a node to spare", () => {
  const fleet = fleetOf(three());
  const apart = { labels: { app: "db" }, antiAffinity: [{ matchLabels: { app: "db" } }] };
  expect(["a", "b", "c"].map((id) => start(fleet, protectedVm(id, 1, apart)))).toEqual([
    "n1",
    "n2",
    expect.stringContaining("N+1"),
  ]);
});

test("a VM may not bar another's only spot by a rule, though it leaves the room", () => {
  const fleet = fleetOf([node("n1"), node("n2")], [on("n1", protectedVm("db", 1, { labels: { app: "db" } }))]);
  const shy = vm("shy", 1, { antiAffinity: [{ matchLabels: { app: "db" } }] });
  expect(outcome(fleet, shy)).toContain("n2 has room, but N+1 would break: the loss of node n1");
  fleet.book(on("n2", shy));
  expect(fleet.protection("db")).toEqual({ state: "NoRoom", loss: "node n1" });
});

test("one node alone runs VMs, and says that they are not protected", () => {
  const fleet = fleetOf([node("n1")]);
  expect(start(fleet, protectedVm("web", 16))).toBe("n1");
  expect(fleet.protection("web")).toEqual({ state: "Confined", loss: "node n1" });
  expect(fleet.shortfalls()).toEqual([{ loss: "node n1", nodes: ["n1"], unplaced: ["web"], confined: ["web"] }]);
  fleet.setNode(node("n2"));
  expect(fleet.protection("web")).toEqual({ state: "Protected" });
});

test("a VM that can never fail over holds up no other, and its neighbours keep their room", () => {
  const fleet = fleetOf([node("n1"), node("n2")]);
  expect(start(fleet, protectedVm("pinned", 2, { nodes: ["n1"] }))).toBe("n1");
  expect(start(fleet, protectedVm("web", 10), only("n1"))).toBe("n1");
  expect(outcome(fleet, vm("greedy", 8))).toContain("N+1");
});

test("where N+1 is broken already, VMs restart where they are, and the higher priority has the room", () => {
  const fleet = fleetOf([node("n1"), node("n2", 10)], [on("n1", protectedVm("low", 8))]);
  expect(fleet.protection("low").state).toBe("Protected");
  fleet.book(on("n1", protectedVm("high", 8, { priority: 1 })));
  expect(["low", "high"].map((id) => fleet.protection(id).state)).toEqual(["NoRoom", "Protected"]);
  expect(outcome(fleet, protectedVm("low", 8))).toBe("n1");
  expect(outcome(fleet, vm("new", 3))).toContain("N+1");
  expect(outcome(fleet, vm("new", 2))).toBe("n2");
});

test("the room for a dead node's VMs is kept until they have it, and N+1 holds none of them back", () => {
  const stranded = [protectedVm("small", 6), protectedVm("large", 10)];
  const fleet = fleetOf(
    [node("n1"), node("n2", 10), node("n3", 6)],
    stranded.map((guest) => on("n1", guest)),
  );
  fleet.setNode(node("n1", 16, { trouble: "silent" }));
  expect(outcome(fleet, vm("new", 1))).toContain("N+1");
  expect(stranded.map((guest) => start(fleet, guest, { purpose: "Failover" }))).toEqual(["n3", "n2"]);
});

test("a drain keeps N+1 where it can, and otherwise goes on with a warning", () => {
  const [a, b] = [protectedVm("a", 10), protectedVm("b", 10)];
  const fleet = fleetOf([node("n1", 16, { cordoned: true }), node("n2"), node("n3")], [on("n1", a), on("n2", b)]);
  expect(outcome(fleet, a, { purpose: "Move" })).toContain("N+1");
  expect(fleet.place(a, { purpose: "Drain" })).toEqual({ node: "n3", breaks: expect.stringMatching(/^node n[23]$/) });
  fleet.setNode(node("n4", 10));
  expect(fleet.place(a, { purpose: "Drain" })).toEqual({ node: "n3" });
});

test("a move is judged by where it ends, so a cluster that is just N+1 can still migrate", () => {
  const a = protectedVm("a", 16);
  const fleet = fleetOf([node("n1"), node("n2")], [on("n1", a)]);
  expect(outcome(fleet, a, { purpose: "Move" })).toBe("n2");
  fleet.book({ ...on("n1", a), arriving: { node: "n2", needs: a.needs } });
  expect(fleet.shortfalls()).toEqual([]);
  fleet.book(on("n2", a));
  fleet.claim({ id: "what a has left", node: "n1", needs: a.needs, passing: true });
  expect(fleet.shortfalls()).toEqual([]);
  expect(outcome(fleet, vm("b"))).toContain("n1 has 0Mi of memory free");
});

test("Warn places and tells, and Ignore only places", () => {
  const decide = (mode: Policy["mode"]) =>
    fleetOf([node("n1"), node("n2", 4)], [], { mode }).place(protectedVm("a", 8));
  expect(decide("Warn")).toEqual({ node: "n1", breaks: "node n1" });
  expect(decide("Ignore")).toEqual({ node: "n1" });
});

test.each<[Policy["loss"], number]>([
  ["Node", 5],
  ["TwoNodes", 4],
  [{ topologyKey: "rack" }, 3],
])("six nodes in two racks that must survive %j hold the VMs of %i", (loss, nodes) => {
  const fleet = fleetOf(
    [1, 2, 3, 4, 5, 6].map((index) => node(`n${index}`, 16, { labels: { rack: `r${index % 2}` } })),
  );
  expect(fleet.shortfalls()).toEqual([]);
  fleet.configure({ ...fleet.policy, loss });
  expect(capacity(fleet, protectedVm("web", 4))).toMatchObject({ count: nodes * 4, limit: "N+1" });
});

test("on a large cluster, a bounded number of losses covers every pair of nodes", () => {
  const hosts = Array.from({ length: 61 }, (_, index) => Object.assign(new Host(`n${index}`), { down: false }));
  const losses = lossesOf(hosts, "TwoNodes").map((loss) => loss.hosts.map(({ name }) => name).sort());
  const pairs = new Set(
    losses.flatMap((names) => names.flatMap((a, index) => names.slice(index + 1).map((b) => `${a} ${b}`))),
  );
  expect(pairs.size).toBe((61 * 60) / 2);
  expect(losses.length).toBeLessThan(pairs.size / 2);
});

test("a VM that starts while its node is silent does not leave a partner that may still run there", () => {
  const rule = { labels: { app: "pair" }, affinity: [{ matchLabels: { app: "pair" } }] };
  const [a, b] = [protectedVm("a", 2, rule), protectedVm("b", 2, rule)];
  const fleet = fleetOf([node("n1", 16, { trouble: "silent" }), node("n2")], [on("n1", a), on("n1", b)]);
  expect(outcome(fleet, a)).toContain("no node fits");
  expect(outcome(fleet, a, { purpose: "Failover" })).toBe("n2");
});
