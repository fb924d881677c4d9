import { expect, test } from "vitest";
import { sightingOf } from "../node/lookout.ts";
import { DEAD_BMC, reads, sampleCluster, sampleNode, silentFor } from "./samples.ts";
import { crowdOf, judgeSilence, type Suspect } from "./suspicion.ts";

const suspect: Suspect = {
  node: sampleNode(),
  sighting: silentFor(11),
  cluster: sampleCluster(),
  isPrimary: false,
  crowd: { expected: 3, heard: 2, steady: 2 },
  power: () => reads("On"),
  door: () => "Silent",
};
const stopped = sampleNode("n1", { conditions: [{ type: "Fenced", status: "False", reason: "CleanStop" }] });
const pair = { expected: 2, heard: 1, steady: 1 };
const unheard = (seconds: number) => silentFor(seconds, { unheard: true });

test.each<[string, Partial<Suspect>, string]>([
  ["past its grace, it is fenced", {}, "GraceOver"],
  ["within it, it is not", { sighting: silentFor(9) }, "Grace"],
  ["the Cluster sets the grace", { cluster: sampleCluster({ fencing: { grace: "1m" } }) }, "Grace"],
  ["a BMC that reads off ends the grace", { sighting: silentFor(2), power: () => reads("Off") }, "PoweredOff"],
  ["a BMC that is dead does not", { sighting: silentFor(2), power: () => DEAD_BMC }, "Grace"],
  ["a server on which only Skerry has died is spared", { door: () => "Refuses" }, "NodeAlive"],
  [
    "an agent that answers counts for more than a BMC",
    { door: () => "Answers", power: () => reads("Off") },
    "NodeAlive",
  ],
  ["nothing is decided before the knock is over", { door: () => undefined }, "Grace"],
  ["a clean stop is spared", { sighting: silentFor(99, { leaving: true }) }, "CleanStop"],
  ["also by coordinators that have restarted since", { node: stopped, sighting: unheard(999) }, "CleanStop"],
  [
    "maintenance mode spares all",
    { cluster: sampleCluster({ maintenance: true }), power: () => reads("Off") },
    "Maintenance",
  ],
  ["the primary spares itself", { isPrimary: true }, "NodeAlive"],
  ["when most are silent, none is fenced", { crowd: { expected: 5, heard: 2, steady: 2 } }, "ManySilent"],
  [
    "when most have just returned, the last gets a new grace",
    { crowd: { expected: 3, heard: 2, steady: 1 } },
    "ManySilent",
  ],
  ["half is too many, whatever the BMCs say", { crowd: { expected: 500, heard: 250, steady: 250 } }, "ManySilent"],
  ["one of two is fenced where its BMC answers", { crowd: pair }, "GraceOver"],
  ["but not where the primary may be the one that is cut off", { crowd: pair, power: () => DEAD_BMC }, "ManySilent"],
  ["after a cold start it has time to boot", { sighting: unheard(100) }, "Booting"],
  ["but not for ever", { sighting: unheard(301) }, "GraceOver"],
])("a silent node: %s", (_, changes, reason) => {
  const finding = judgeSilence({ ...suspect, ...changes });
  expect([finding.reason, finding.fence]).toEqual([reason, ["GraceOver", "PoweredOff"].includes(reason) || undefined]);
});

test("nodes that are fenced or were stopped are no witnesses, and are not missed either", () => {
  const nodes = [
    stopped,
    sampleNode("n2", { bar: { fence: "f" } }),
    ...["n3", "n4", "n5"].map((name) => sampleNode(name)),
  ];
  const sightings = new Map(
    Object.entries({
      n1: silentFor(99),
      n2: silentFor(99),
      n3: silentFor(11),
      n4: silentFor(0),
      n5: silentFor(0, { steadyFor: 2000 }),
    }),
  );
  expect(crowdOf(nodes, sightings, 10_000)).toEqual({ expected: 3, heard: 2, steady: 1 });
});

test("a node that any coordinator hears is not silent", () => {
  const heard = (seconds: number) => ({ listeningFor: 99_000, nodes: { n1: silentFor(seconds) } });
  expect(sightingOf("n1", heard(20), [heard(0.5), { listeningFor: 0, nodes: {} }]).silentFor).toBe(500);
  expect(sightingOf("constructor", heard(0), [])).toMatchObject({ silentFor: 99_000, unheard: true });
});
