import { describe, expect, test } from "vitest";
import { Cluster } from "../../resources/cluster.ts";
import { type Condition, ready, stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import { FENCEABLE } from "../../resources/fencing.ts";
import type { Acknowledgement, Health, Result } from "../../resources/health.ts";
import { HealthCheck } from "../../resources/health-check.ts";
import { AGENT_SILENT, Node } from "../../resources/node.ts";
import { OSD } from "../../resources/osd.ts";
import { PROTECTED } from "../../resources/placement.ts";
import { timestamp } from "../../resources/values/duration.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { minutes, seconds } from "../../runtime/clock.ts";
import { sample } from "../../runtime/fixed-view.ts";
import { judgeCluster } from "./judge-cluster.ts";
import { judgeNode, type NodeFacts } from "./judge-node.ts";

const CREATED = Date.parse("2030-01-01T00:00:00Z");
const NOW = CREATED + minutes(60);
const SILENT = waiting(AGENT_SILENT, "its agent is silent");

type Parts<T extends Node | Cluster> = Omit<Manifest<T>, "metadata">;

const node = ({ spec, status }: Parts<Node> = {}, verdict?: Verdict) =>
  sample(
    Node,
    { metadata: { name: "n1" }, spec, status: { endpoint: { address: "10.0.0.1", port: 1 }, ...status } },
    verdict,
  );
const cluster = (parts: Parts<Cluster> = {}) => sample(Cluster, { metadata: { name: "cluster" }, ...parts });
const found = (name: string, result: Result) => ({ status: { checkResults: [{ name, result, message: "found" }] } });
const acknowledging = (...acknowledgements: Acknowledgement[]) => cluster({ spec: { acknowledgements } });

function vm(verdict: Verdict, since = NOW - minutes(5)) {
  const made = sample(VirtualMachine, { metadata: { name: "web" }, spec: { memory: "1Gi" } }, verdict);
  for (const condition of made.status.conditions) condition.lastTransitionTime = timestamp(since);
  return made;
}

const osd = (ceph: { up?: boolean; in?: boolean }) =>
  sample(OSD, {
    metadata: { name: "a" },
    spec: { nodeName: "n1", device: "/d" },
    status: { ceph: { generation: 1, ...ceph } },
  });

function fenceable(status: Condition["status"], reason: string, declared = true) {
  const made = node({ spec: declared ? { bmc: { address: "ipmi://bmc", credentialsSecret: "bmc" } } : {} });
  made.status.conditions.push({ type: FENCEABLE, status, reason, message: reason });
  return made;
}

const seated = (etcd?: "Joining" | "Voting" | "Unreachable") => ({
  node: node({ spec: { role: "Coordinator" } }),
  cluster: cluster({ status: { coordinators: [{ name: "n1", address: "10.0.0.1", port: 1, etcd }] } }),
});

const judge = (facts: Partial<NodeFacts>, now = NOW) =>
  judgeNode({ node: node(), cluster: cluster(), declared: [], vms: [], osds: [], ...facts }, now);

function scored(facts: Partial<NodeFacts>): Node {
  const { metadata, spec, status } = facts.node ?? node();
  return sample(Node, { metadata, spec, status: { ...status, health: judge(facts).health } });
}

const deducted = (health: Health | undefined) =>
  Object.fromEntries(health?.faults.flatMap((one) => (one.acknowledged ? [] : [[one.name, one.points]])) ?? []);

describe("a node", () => {
  const smart = node(found("smart", "Failing"));
  const tuned = (spec: object) => [sample(HealthCheck, { metadata: { name: "smart" }, spec })];

  test.each<[string, Partial<NodeFacts>, Record<string, number>]>([
    ["that is well", { vms: [vm(ready("Stopped"))], osds: [osd({ up: true, in: true }), osd({})] }, {}],
    ["that is down", { node: node({}, SILENT) }, { "node-down": 100 }],
    ["that is cordoned", { node: node({ spec: { unschedulable: true } }) }, { "node-drained": 10 }],
    [
      "without libvirt",
      { node: node({ status: { problem: "no libvirtd" } }, stalled("CannotRunGuests", "")) },
      { "check/libvirt": 50 },
    ],
    ["with a VM that has just begun to start", { vms: [vm(waiting("Starting", ""), NOW)] }, {}],
    ["with a VM that has long been starting", { vms: [vm(waiting("Starting", ""))] }, { "vm-not-as-declared": 5 }],
    ["with many stalled VMs", { vms: Array(9).fill(vm(stalled("Crashed", ""), NOW)) }, { "vm-not-as-declared": 30 }],
    [
      "with OSDs amiss",
      { osds: [osd({ up: false, in: false }), osd({ up: false })] },
      { "osd-down": 40, "osd-out": 10 },
    ],
    ["with a warning", { node: node(found("load", "Warning")) }, { "check/load": 5 }],
    ["with a failing check", { node: smart }, { "check/smart": 40 }],
    ["with a check that cannot run", { node: node(found("smart", "Unknown")) }, {}],
    [
      "with a check that was given other points",
      { node: smart, declared: tuned({ points: { failing: 7 } }) },
      { "check/smart": 7 },
    ],
    ["with a disabled check", { node: smart, declared: tuned({ disabled: true }) }, {}],
    ["with a result of no check", { node: node(found("gone", "Failing")) }, {}],
    ["whose BMC answers", { node: fenceable("True", "PowerControl") }, {}],
    ["whose BMC refuses", { node: fenceable("False", "BmcRefused") }, { "check/bmc": 15 }],
    ["with no BMC", { node: fenceable("True", "StorageOnly", false) }, {}],
    ["with neither BMC nor Ceph", { node: fenceable("False", "NoMeans", false) }, {}],
    ["whose BMC was only just declared", { node: fenceable("False", "NoMeans") }, {}],
    ["whose etcd votes", seated("Voting"), {}],
    ["whose etcd is joining", seated("Joining"), { "check/etcd": 10 }],
    ["whose etcd is lost", seated("Unreachable"), { "check/etcd": 30 }],
    ["with an external etcd", seated(), {}],
  ])("%s", (_, facts, expected) => {
    const judged = scored(facts);
    expect(deducted(judged.status.health)).toEqual(expected);
    expect(judge({ ...facts, node: judged }, NOW + seconds(5)).health).toEqual(judged.status.health);
  });

  test.each<[Partial<Acknowledgement>, number]>([
    [{}, 100],
    [{ node: "n1", upToPoints: 40, until: timestamp(NOW + minutes(1)) }, 100],
    [{ node: "n2" }, 60],
    [{ fault: "check/load" }, 60],
    [{ upToPoints: 10 }, 60],
    [{ until: timestamp(NOW) }, 60],
  ])("with a failing disk and the acknowledgement %j scores %i", (given, expected) => {
    const { health } = judge({ node: smart, cluster: acknowledging({ fault: "check/smart", ...given }) });
    expect(health).toMatchObject({ score: expected, faults: [{ name: "check/smart", points: 40 }] });
  });

  test("is judged again when a VM's grace or an acknowledgement runs out", () => {
    const until = timestamp(NOW + minutes(9));
    const { due } = judge({ vms: [vm(waiting("Starting", ""), NOW)], cluster: acknowledging({ fault: "a", until }) });
    expect(due.toSorted()).toEqual([NOW + minutes(1), NOW + minutes(9)]);
  });

  test("keeps a fault whose check can no longer run, or whose node is down, until the check passes", () => {
    const { health } = scored({ node: smart }).status;
    const then = (result: Result, verdict?: Verdict) =>
      judge({ node: node({ status: { ...found("smart", result).status, health } }, verdict) }).health;
    expect(then("Unknown")).toMatchObject({ score: 60, faults: [{ unconfirmed: true }] });
    expect(then("Passing", SILENT)?.faults).toMatchObject([{ name: "node-down" }, { unconfirmed: true }]);
    expect(then("Passing")).toMatchObject({ score: 100, pastFaults: [{ name: "check/smart" }] });
  });

  test("that has only just joined is not yet taken for down", () => {
    expect(judge({ node: node({}, SILENT) }, CREATED)).toEqual({ health: undefined, due: [CREATED + minutes(1)] });
  });
});

describe("the cluster", () => {
  const well = (count: number): Node[] => Array(count).fill(scored({}));
  const down = scored({ node: node({}, SILENT) });
  const excused = scored({ node: node({}, SILENT), cluster: acknowledging({ fault: "node-down", node: "n1" }) });
  const ceph = (health: "OK" | "Warning" | "Error" | "Unknown", ...codes: string[]) => ({
    cephSetup: {},
    ceph: { fsid: "id", health, reasons: codes.map((code) => ({ code, message: code })) },
  });
  const protection = (status: Condition["status"]) => ({ conditions: [{ type: PROTECTED, status }] });

  test.each<[string, Parts<Cluster> & { nodes?: Node[]; unplaced?: VirtualMachine[] }, Record<string, number>]>([
    ["that is well", { nodes: well(3), status: { ...ceph("OK"), ...protection("True") } }, {}],
    ["with one of three nodes down", { nodes: [down, ...well(2)] }, { "node-down": 34 }],
    ["with one of 500 nodes down", { nodes: [down, ...well(499)] }, { "node-down": 10 }],
    ["with all nodes down", { nodes: [down, down] }, { "node-down": 100 }],
    ["with a node whose fault is acknowledged", { nodes: [excused, ...well(2)] }, {}],
    ["with another that is not", { nodes: [excused, down, ...well(2)] }, { "node-down": 25 }],
    ["with a VM that fits nowhere", { unplaced: [vm(stalled("NoNodeFits", ""))] }, { "vm-unplaced": 5 }],
    ["without N+1", { status: protection("False") }, { "n-plus-one": 20 }],
    ["that does not ask for N+1", { status: protection("Unknown") }, {}],
    ["whose Ceph is starting", { status: { cephSetup: {} } }, {}],
    ["whose Ceph warns", { status: ceph("Warning", "A", "B") }, { "ceph/A": 5, "ceph/B": 5 }],
    [
      "with one of Ceph's warnings acknowledged",
      { status: ceph("Warning", "A", "B"), spec: { acknowledgements: [{ fault: "ceph/A" }] } },
      { "ceph/B": 5 },
    ],
    ["whose Ceph has an error", { status: ceph("Error", "OSD_FULL") }, { "ceph-error": 40, "ceph/OSD_FULL": 5 }],
    ["whose Ceph does not answer", { status: ceph("Unknown", "NO_QUORUM") }, { "ceph-unavailable": 50 }],
  ])("%s", (_, { nodes = [], unplaced = [], spec, status }, expected) => {
    const { health } = judgeCluster({ cluster: cluster({ spec, status }), nodes, unplaced }, NOW);
    expect(deducted(health)).toEqual(expected);
    const stored = cluster({ spec, status: { ...status, health } });
    expect(judgeCluster({ cluster: stored, nodes, unplaced }, NOW + seconds(5)).health).toEqual(health);
  });
});
