import { expect, test } from "vitest";
import { Gi } from "../resources/values/size.ts";
import { type Disk, type FleetNode, footprint, type Guest, type Question } from "./model.ts";
import { fleetOf, node, on, outcome, start, vm } from "./samples.ts";

const roomy = { capacity: { cpus: 16, memory: 64 * Gi } };
const tainted: Partial<FleetNode> = { taints: [{ key: "gpu", value: "big", effect: "NoSchedule" }] };
const shunned: Partial<FleetNode> = { taints: [{ key: "old", effect: "PreferNoSchedule" }] };
const disk = (id: string, gibibytes: number, shared = false): Disk => ({
  id,
  pool: "fast",
  shared,
  size: gibibytes * Gi,
});
const withPool = { pools: [{ name: "fast", capacity: 10 * Gi }] };

test.each<[string, Partial<FleetNode>, Partial<Guest> & Question, string]>([
  ["equal nodes go by name", {}, {}, "n1"],
  ["the most free memory wins", roomy, {}, "n2"],
  ["a VM stays where it last ran", roomy, { lastOn: "n1" }, "n1"],
  ["no cordon or taint drives it off", { cordoned: true, ...tainted }, { lastOn: "n2" }, "n2"],
  ["a node that is not ready does", { trouble: "silent" }, { lastOn: "n2" }, "n1"],
  ["a local volume decides", {}, { pins: [{ volume: "data", node: "n2" }] }, "n2"],
  ["unless it moves along", {}, { pins: [{ volume: "data", node: "n2" }], purpose: "Move" }, "n1"],
  ["a list of nodes decides", {}, { nodes: ["n2"] }, "n2"],
  ["a selector decides", { labels: { rack: "b" } }, { nodeSelector: { rack: "b" } }, "n2"],
  ["a network decides", { networks: [{ name: "prod" }] }, { networks: ["prod"] }, "n2"],
  ["a CPU feature decides", { cpuFeatures: ["avx2"] }, { cpuFeatures: ["avx2"] }, "n2"],
  ["a node that prefers to stay empty comes last", { ...roomy, ...shunned }, {}, "n1"],
  ["and is used when no other will do", shunned, { nodes: ["n2"] }, "n2"],
  [
    "a toleration of the value lets in",
    { ...roomy, ...tainted },
    { tolerations: [{ key: "gpu", value: "big" }] },
    "n2",
  ],
  ["one of another value does not", { ...roomy, ...tainted }, { tolerations: [{ key: "gpu", value: "small" }] }, "n1"],
  ["one of every taint does", { ...roomy, ...tainted }, { tolerations: [{ operator: "Exists" }] }, "n2"],
  ["an exact fit is a fit", { capacity: { cpus: 1, memory: 2 * Gi } }, { nodes: ["n2"] }, "n2"],
])("%s", (_, second, asked, picked) => {
  expect(outcome(fleetOf([node("n2", 16, second), node("n1")]), vm("web", 2, asked), asked)).toBe(picked);
});

test.each<[Partial<FleetNode>, Partial<Guest> & Question, string, string]>([
  [{ capacity: { cpus: 8, memory: Gi } }, {}, "n1 has 1Gi of memory free, and this needs 2Gi", "lower spec.memory"],
  [{}, { needs: { cpus: 17, memory: Gi } }, "n1 has 16 CPUs free, and this needs 17", "lower spec.cpus"],
  [{ cordoned: true }, {}, "n1 is cordoned", "n1"],
  [tainted, {}, "n1 has the taint gpu", "spec.placement.tolerations"],
  [{ trouble: "silent" }, {}, "n1 is not ready (silent)", "kubectl describe"],
  [{}, { disks: [disk("a", 1)] }, "n1 lacks Pool fast (not set up yet)", "kubectl get pools"],
  [
    { networks: [{ name: "prod", problem: "no uplink" }] },
    { networks: ["prod"] },
    "Network prod (no uplink)",
    "networks",
  ],
  [{}, { cpuFeatures: ["avx2"] }, "n1 lacks the CPU feature avx2", "spec.placement.cpuFeatures"],
  [withPool, { disks: [disk("a", 6), disk("b", 6)] }, "10Gi free in Pool fast, and this needs 12Gi", "smaller disks"],
  [{}, { nodes: ["n9"] }, "n1 does not match spec.placement", "change spec.placement"],
  [{}, { pins: [{ volume: "data", node: "n9" }] }, "Volume data, which is on n9", "Volumes of one node"],
  [{}, { cannotTakeOver: () => "KVM" }, "n1 lacks KVM, with which the guest was started", "LiveOrRestart"],
])("a refusal names the cause and the way out (%#)", (changes, asked, cause, wayOut) => {
  expect(outcome(fleetOf([node("n1", 16, changes)]), vm("web", 2, asked), asked).split("Try: ")).toEqual([
    expect.stringContaining(cause),
    expect.stringContaining(wayOut),
  ]);
});

test("the refusal of a large cluster is short, and begins with the node that came closest", () => {
  const nodes = Array.from({ length: 500 }, (_, index) => node(`n${index}`, 16, { cordoned: true }));
  expect(outcome(fleetOf(nodes), vm("web", 2, { nodes: ["n321"] }))).toMatch(
    /^no node fits: n321 is cordoned; .{1,200} 495 more.{1,60}$/,
  );
});

test("a guest books more memory than it sees, and the more the larger it is", () => {
  const overhead = (cpus: number, gibibytes: number) =>
    footprint({ cpus, memory: `${gibibytes}Gi` }).memory - gibibytes * Gi;
  expect(overhead(1, 1)).toBeGreaterThan(0);
  expect(overhead(8, 1)).toBeGreaterThan(overhead(1, 1));
  expect(overhead(1, 64)).toBeGreaterThan(overhead(1, 1));
});

test("a VM restarts on its overbooked node, but grows only into free room", () => {
  const fleet = fleetOf([node("n1")], [on("n1", vm("a", 10)), on("n1", vm("b", 10))]);
  expect(outcome(fleet, vm("a", 10))).toBe("n1");
  expect(outcome(fleet, vm("a", 11))).toContain("10Gi of memory free");
  fleet.release("b");
  expect(outcome(fleet, vm("a", 16))).toBe("n1");
});

test("bookings may come before their node, and outlive it", () => {
  const fleet = fleetOf([], [on("n1", vm("a", 10))]);
  for (let round = 0; round < 2; round++) {
    expect(fleet.nodes()).toEqual([]);
    fleet.setNode(node("n1"));
    expect(outcome(fleet, vm("b", 7))).toContain("6Gi of memory free");
    fleet.removeNode("n1");
  }
});

test("a moving VM holds memory and local space on both nodes", () => {
  const moving = vm("a", 10, { disks: [disk("a", 6)] });
  const fleet = fleetOf(
    [node("n1", 16, withPool), node("n2", 16, withPool)],
    [{ ...on("n1", moving), arriving: { node: "n2", needs: moving.needs } }],
  );
  expect(outcome(fleet, vm("b", 10))).toMatch(/n1 has 6Gi of memory.*n2 has 6Gi of memory/);
  expect(outcome(fleet, vm("b", 1, { disks: [disk("b", 6)] }))).toMatch(/n1 has 4Gi free in.*n2 has 4Gi free in/);
  fleet.book(on("n2", moving));
  expect(outcome(fleet, vm("b", 10, { disks: [disk("b", 6)] }))).toBe("n1");
});

test("a disk in a shared pool counts once, whoever names it and wherever they are", () => {
  const fleet = fleetOf([node("n1", 16, withPool), node("n2", 16, withPool)]);
  fleet.setSharedPool("fast", 20 * Gi);
  const web = vm("web", 2, { disks: [disk("data", 15, true)] });
  fleet.claim({ id: "volume", disks: web.disks });
  expect(start(fleet, web)).toBe("n1");
  expect(start(fleet, web, { purpose: "Move" })).toBe("n2");
  expect(fleet.refuseClaim({ id: "volume", disks: [disk("data", 21, true)] })).toMatchObject({
    needed: 6 * Gi,
    free: 5 * Gi,
  });
  fleet.release("web");
  expect(fleet.spaceIn("fast").used).toBe(15 * Gi);
  fleet.release("volume");
  expect(fleet.spaceIn("fast").used).toBe(0);
});

const racks = () => [
  node("n1", 64, { labels: { rack: "a" } }),
  node("n2", 32, { labels: { rack: "a" } }),
  node("n3", 16, { labels: { rack: "b" } }),
];
const db = { labels: { app: "db" } };
const ofDb = { matchLabels: db.labels };

test.each<[string, Partial<Guest>, Partial<Guest>, string]>([
  ["anti-affinity keeps a VM off another's node", db, { antiAffinity: [ofDb] }, "n2"],
  ["or out of its rack", db, { antiAffinity: [{ ...ofDb, topologyKey: "rack" }] }, "n3"],
  ["nodes without the label each stand alone", db, { antiAffinity: [{ ...ofDb, topologyKey: "room" }] }, "n2"],
  ["a rule also binds the VM that it matches", { antiAffinity: [ofDb] }, db, "n2"],
  ["but none of another namespace", { antiAffinity: [ofDb] }, { ...db, namespace: "other" }, "n1"],
  [
    "a rule may use expressions",
    db,
    { antiAffinity: [{ matchExpressions: [{ key: "app", operator: "Exists" }] }] },
    "n2",
  ],
  ["a preferred rule is followed", db, { antiAffinity: [{ ...ofDb, preferred: true }] }, "n2"],
  ["and gives way", db, { antiAffinity: [{ ...ofDb, preferred: true }], nodes: ["n1"] }, "n1"],
  [
    "a required one does not",
    db,
    { antiAffinity: [ofDb], nodes: ["n1"] },
    "n1 is the node of first, which an anti-affinity",
  ],
  [
    "affinity brings a VM to another's rack",
    db,
    { affinity: [{ ...ofDb, topologyKey: "rack" }], nodes: ["n2", "n3"] },
    "n2",
  ],
  ["or keeps it waiting", db, { affinity: [ofDb], nodes: ["n3"] }, "n3 is not the node of first, as an affinity"],
  ["affinity with nobody holds anywhere", {}, { affinity: [ofDb], nodes: ["n3"] }, "n3"],
  ["those that wait for the same VM gather", { affinity: [ofDb] }, { affinity: [ofDb], strategy: "Pack" }, "n1"],
  [
    "preferred affinity comes before the strategy",
    db,
    { affinity: [{ ...ofDb, preferred: true }], strategy: "Pack" },
    "n1",
  ],
])("%s", (_, first, second, expected) => {
  expect(outcome(fleetOf(racks(), [on("n1", vm("first", 2, first))]), vm("second", 2, second))).toContain(expected);
});

test("a rule ends with the last VM that states it", () => {
  const fleet = fleetOf([node("n1")], [on("n1", vm("shy", 2, { antiAffinity: [ofDb] }))]);
  expect(outcome(fleet, vm("db", 2, db))).toContain("anti-affinity");
  fleet.book(on("n1", vm("shy")));
  expect(outcome(fleet, vm("db", 2, db))).toBe("n1");
});

test("two VMs that must be apart cannot both be on their way to one node", () => {
  const [a, b] = [vm("a", 2, { ...db, antiAffinity: [ofDb] }), vm("b", 2, db)];
  const fleet = fleetOf(racks(), [{ ...on("n2", a), arriving: { node: "n1", needs: a.needs } }, on("n3", b)]);
  expect(outcome(fleet, b, { purpose: "Move" })).toMatch(/n1 is the node of a.*n2 is the node of a/);
});

test("a drain takes VMs that must be together to a node that holds them all, and a single move does not part them", () => {
  const [a, b] = [vm("a", 2, { affinity: [ofDb] }), vm("b", 20, db)];
  const fleet = fleetOf(racks(), [on("n1", a), on("n1", b)], { strategy: "Pack" });
  expect(outcome(fleet, a, { purpose: "Move" })).toContain("affinity");
  fleet.book(on("n1", { ...b, neverMoves: true }));
  expect(outcome(fleet, a, { purpose: "Drain" })).toContain("affinity");
  fleet.book(on("n1", b));
  expect([a, b].map((guest) => start(fleet, guest, { purpose: "Drain" }))).toEqual(["n2", "n2"]);
});
