import { expect, test } from "vitest";
import { Gi } from "../resources/values/size.ts";
import { explain } from "./explain.ts";
import { type Candidate, footprint, place, type Request } from "./place.ts";

const node = (name: string, changes: Partial<Candidate> = {}): Candidate => ({
  name,
  labels: {},
  cordoned: false,
  taints: [],
  free: { cpus: 8, memory: 8 * Gi },
  lacks: [],
  ...changes,
});

/** The node that is picked, or the explanation. */
function outcome(nodes: Candidate[], changes: Partial<Request> = {}): string {
  const decision = place(nodes, { needs: { cpus: 2, memory: 2 * Gi }, pins: [], ...changes });
  return "node" in decision ? decision.node : explain(decision.refusals);
}

const roomy = { free: { cpus: 8, memory: 64 * Gi } };
const tainted: Partial<Candidate> = { taints: [{ key: "gpu", value: "big", effect: "NoSchedule" }] };
const shunned: Partial<Candidate> = { taints: [{ key: "old", effect: "PreferNoSchedule" }] };

test.each<[string, Partial<Candidate>, Partial<Request>, string]>([
  ["equal nodes go by name", {}, {}, "n1"],
  ["the most free memory wins", roomy, {}, "n2"],
  ["a VM stays where it is booked", roomy, { bookedOn: "n1" }, "n1"],
  ["no cordon or taint drives a booked VM off", { cordoned: true, ...tainted }, { bookedOn: "n2" }, "n2"],
  ["a node that is not ready loses its booking", { trouble: "silent" }, { bookedOn: "n2" }, "n1"],
  ["a local volume decides", {}, { pins: [{ volume: "data", node: "n2" }] }, "n2"],
  ["a list of nodes decides", {}, { nodes: ["n2"] }, "n2"],
  ["a selector decides", { labels: { rack: "b" } }, { nodeSelector: { rack: "b" } }, "n2"],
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
  ["an exact fit is a fit", { free: { cpus: 2, memory: 2 * Gi } }, { nodes: ["n2"] }, "n2"],
])("%s", (_, second, request, picked) => {
  expect(outcome([node("n2", second), node("n1")], request)).toBe(picked);
});

test.each<[Partial<Candidate>, Partial<Request>, string, string]>([
  [{ free: { cpus: 8, memory: Gi } }, {}, "n1 has 1Gi of memory free, and this needs 2Gi", "lower spec.memory"],
  [{ free: { cpus: 1, memory: 8 * Gi } }, {}, "n1 has 1 CPUs free, and this needs 2", "lower spec.cpus"],
  [{ cordoned: true }, {}, "n1 is cordoned", "n1"],
  [tainted, {}, "n1 has the taint gpu", "spec.placement.tolerations"],
  [{ trouble: "silent" }, {}, "n1 is not ready (silent)", "kubectl describe"],
  [{ lacks: ["Pool fast"] }, {}, "n1 lacks Pool fast", "kubectl get pools"],
  [{}, { nodes: ["n9"] }, "n1 does not match spec.placement", "change spec.placement"],
  [{}, { pins: [{ volume: "data", node: "n9" }] }, "Volume data, which is on n9", "Volumes of one node"],
])("a refusal names the cause and the way out (%#)", (candidate, request, cause, wayOut) => {
  expect(outcome([node("n1", candidate)], request).split("Try: ")).toEqual([
    expect.stringContaining(cause),
    expect.stringContaining(wayOut),
  ]);
});

test("the refusal of a large cluster is short, and begins with the node that came closest", () => {
  const nodes = Array.from({ length: 500 }, (_, index) => node(`n${index}`, { cordoned: true }));
  expect(outcome(nodes, { nodes: ["n321"] })).toMatch(/^no node fits: n321 is cordoned; .{1,200}; 495 more nodes/);
});

test("a guest books more memory than it sees, and the more the larger it is", () => {
  const overhead = (cpus: number, gibibytes: number) =>
    footprint({ cpus, memory: `${gibibytes}Gi` }).memory - gibibytes * Gi;
  expect(overhead(1, 1)).toBeGreaterThan(0);
  expect(overhead(8, 1)).toBeGreaterThan(overhead(1, 1));
  expect(overhead(1, 64)).toBeGreaterThan(overhead(1, 1));
});
