import { expect, test } from "vitest";
import type { Manifest } from "../../resources/definition/kind.ts";
import { Fence } from "../../resources/fence.ts";
import { Network } from "../../resources/network.ts";
import { fixedView, sample } from "../../runtime/fixed-view.ts";
import { clusterWith, sampleRun, sampleVm } from "../virtual-machine/samples.ts";
import { ownAddresses } from "./begin.ts";
import { actingFence } from "./indexes.ts";
import { seekProof } from "./proof.ts";
import { recover, withoutNode } from "./recovery.ts";
import { tieOf } from "./runs.ts";
import { DEAD_BMC, reads, sampleCluster, sampleNode, silentFor } from "./samples.ts";
import { barOf, evictionId } from "./standing.ts";
import type { Case, Step } from "./steps.ts";

const NOW = "2030-01-01T00:00:00Z";
const addresses = ["10.0.0.1"];

function fence(steps: string[] = [], { spec, status }: Partial<Manifest<Fence>> = {}): Fence {
  const timeline = ["Began", ...steps].map((step) => ({ time: NOW, step, message: step }));
  return sample(Fence, {
    metadata: { name: "f" },
    spec: { nodeName: "n1", cause: "Silence", ...spec },
    status: { phase: "Fencing", storage: { addresses }, timeline, ...status },
  });
}

const known: Case = {
  fence: fence(),
  node: sampleNode(),
  cluster: sampleCluster(),
  view: fixedView([]),
  sighting: silentFor(11),
  isPrimary: false,
  now: Date.parse(NOW),
  barredAt: 50,
  power: () => reads("On"),
  door: () => "Silent",
};

/** The step that it adds to the timeline, or else what it does. */
const gist = (step: Step, { status }: Fence) =>
  step.step === "Report" ? (step.status?.timeline?.[status.timeline.length]?.step ?? "Rest") : step.step;

const blocking = (ceph?: Fence["status"]["ceph"]) =>
  fence(["NoPowerControl", "Blocking"], { status: { storage: { addresses, blocklist: "Add" }, ceph } });
const powerless = { fence: fence(["NoPowerControl"]), power: () => DEAD_BMC };
const confirmed = fence([], { spec: { confirmedOffBy: "admin" } });

const refused = fence(["ConfirmationRefused"], {
  spec: { confirmedOffBy: "admin" },
  status: { refusedGeneration: 1, storage: { addresses, blocklist: "Add" } },
});
const unblockable = fence(["Failed"], { status: { phase: "Failed", storage: { addresses, blocklist: "Add" } } });

test.each<[string, Partial<Case>, string]>([
  ["the intent is stored before the BMC is told", {}, "PoweringOff"],
  ["a node that stays on is told again, and nothing is proved", { fence: fence(["PoweringOff"]) }, "Switch"],
  ["a reading of off is proof", { power: () => reads("Off") }, "PowerOff"],
  ["but not one from before the bar", { power: () => reads("Off", 49) }, "Rest"],
  [
    "nor while the node is heard",
    { power: () => reads("Off"), sighting: silentFor(0), fence: fence([], { spec: { cause: "Operator" } }) },
    "Rest",
  ],
  ["a node that is heard again is let off", { sighting: silentFor(0) }, "CalledOff"],
  [
    "one that was found off and is on again is not switched off",
    { fence: fence([], { spec: { foundOff: true } }) },
    "CalledOff",
  ],
  ["without a BMC, storage is blocked", powerless, "Blocking"],
  [
    "unless the policy is to wait",
    { ...powerless, cluster: sampleCluster({ fencing: { withoutPowerControl: "Wait" } }) },
    "Failed",
  ],
  ["or Ceph itself is away", { ...powerless, cluster: sampleCluster({}, "Unknown") }, "Rest"],
  ["a BMC that comes back leaves its node time to boot", { fence: powerless.fence }, "Rest"],
  ["the order to block is no proof", { fence: blocking() }, "Rest"],
  ["it cannot be taken back", { fence: blocking(), sighting: silentFor(0) }, "Rest"],
  [
    "the word that all OSDs know of it is proof",
    { fence: blocking({ blocked: { epoch: 9, until: NOW } }) },
    "StorageBlocked",
  ],
  ["an operator's word is proof", { fence: confirmed }, "OperatorConfirmed"],
  ["but not against a kernel that answers", { fence: confirmed, door: () => "Refuses" }, "ConfirmationRefused"],
  ["nor against a heartbeat", { fence: confirmed, sighting: silentFor(0) }, "ConfirmationRefused"],
  [
    "a word that was refused can be given again",
    { fence: { ...refused, metadata: { ...refused.metadata, generation: 3 } } },
    "OperatorConfirmed",
  ],
  ["and does not count by itself when the node falls silent", { fence: refused }, "Rest"],
  [
    "a BMC that is back for good ends a wait for Ceph",
    { fence: blocking(), power: () => reads("On", 100, 60_000) },
    "PoweringOff",
  ],
  [
    "a node that is back while Ceph cannot block it stops its guests",
    { fence: unblockable, sighting: silentFor(0) },
    "Evicting",
  ],
])("%s", (_, changes, expected) => {
  const given = { ...known, ...changes };
  expect(gist(seekProof(given), given.fence)).toBe(expected);
});

test("the block is lifted only on the node's word, and the bar only after the block", () => {
  const steps = ["StorageBlocked", "Recovered", "Returned"];
  const at = (blocklist: "Add" | "Remove", unblocked?: true) =>
    fence(steps, {
      status: { phase: "Recovered", proof: "StorageBlocked", storage: { addresses, blocklist }, ceph: { unblocked } },
    });
  const next = (one: Fence, evicted?: string) =>
    recover({ ...known, fence: one, sighting: silentFor(0), node: sampleNode("n1", { evicted }) });
  const word = evictionId(at("Add"));
  expect(next(at("Add"), "an earlier one")).not.toHaveProperty("status.storage");
  expect(next(at("Add"), word)).toMatchObject({ status: { storage: { blocklist: "Remove" } } });
  expect(next(at("Remove"), word)).not.toHaveProperty("status.phase");
  expect(next(at("Remove", true), word)).toMatchObject({ status: { phase: "Released" } });
});

test("a node is asked to evict only once its runs are marked", () => {
  const run = sampleRun(sampleVm());
  const entry = { namespace: "default", name: "web", uuid: run.spec.uuid, outcome: "Restarting", ended: true } as const;
  const proved = fence([], { status: { proof: "PowerOff", virtualMachines: [entry] } });
  expect(barOf(proved, clusterWith(run)).eviction).toBeUndefined();
  const marked = { ...run, spec: { ...run.spec, fenced: { fence: "f", proof: "PowerOff" } } };
  expect(barOf(proved, clusterWith(marked)).eviction?.domains).toEqual([run.spec.uuid]);
});

test("a guest on a Bridged Network waits for proof that its node is off, unless the policy says otherwise", () => {
  const run = sampleRun(sampleVm());
  const view = clusterWith(
    sample(Network, { metadata: { name: "default" }, spec: { type: "Bridged", interface: "eno2" } }),
  );
  const by = (proof: "StorageBlocked" | "PowerOff") => fence([], { status: { proof } });
  expect(tieOf(run, by("StorageBlocked"), sampleCluster(), view)).toContain("may still be on Network default");
  expect(tieOf(run, by("PowerOff"), sampleCluster(), view)).toBeUndefined();
  expect(
    tieOf(run, by("StorageBlocked"), sampleCluster({ fencing: { bridgedGuests: "Restart" } }), view),
  ).toBeUndefined();
  expect(tieOf(run, by("StorageBlocked"), sampleCluster(), clusterWith())).toBeUndefined();
});

test("no address that another node has is ever blocked", () => {
  const withDocker = (name: string, ...more: string[]) =>
    sampleNode(name, { fabric: { addresses: ["172.17.0.1", ...more] } });
  const node = withDocker("n1", "fd00::1");
  expect(ownAddresses(node, fixedView([node, withDocker("n2")]))).toEqual(["10.0.0.1", "fd00::1"]);
  expect(ownAddresses(node, fixedView([node, withDocker("n2", "10.0.0.1")]))).toEqual([]);
});

test("a server that was removed while it was blocked is barred when it joins again", () => {
  const blocked = fence([], { status: { nodeUid: "the old one", storage: { addresses, blocklist: "Add" } } });
  const joining = (address: string) => sampleNode("n1", { member: { id: "new", address } });
  expect(actingFence(joining("10.0.0.1"), fixedView([blocked]))).toBe(blocked);
  expect(actingFence(joining("10.0.0.9"), fixedView([blocked]))).toBeUndefined();
  expect(withoutNode(blocked, 0)).not.toHaveProperty("status.storage");
});
