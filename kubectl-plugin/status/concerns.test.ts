import { expect, test } from "vitest";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { ready, stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Fence } from "../../resources/fence.ts";
import { Node } from "../../resources/node.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { seconds } from "../../runtime/clock.ts";
import { fixedView, sample } from "../../runtime/fixed-view.ts";
import { concernsIn } from "./concerns.ts";

const CREATED = "2030-01-01T00:00:00Z";

function listed(after: number, ...objects: Resource[]): string[] {
  const all = <T extends Resource>(kind: Kind<T>) => [...fixedView(objects).all(kind)];
  const concerns = concernsIn({ all }, [Node, Fence, Cluster, VirtualMachine], Date.parse(CREATED) + seconds(after));
  return concerns.map(({ severity, object, reason }) => `${severity} ${object} ${reason}`);
}

const vm = (name: string, verdict: Verdict, phase?: VirtualMachine["status"]["phase"]) =>
  sample(VirtualMachine, { metadata: { name }, spec: { memory: "1Gi" }, status: { phase } }, verdict);

test("a dead node comes before its VMs, and those before what is less grave or already known", () => {
  const fault = (name: string, acknowledged = false) => ({
    name,
    points: 5,
    message: "",
    firstSeen: CREATED,
    lastSeen: CREATED,
    acknowledged,
  });
  const health = { score: 50, faults: [fault("node-down"), fault("n-plus-one"), fault("check/smart", true)] };
  expect(
    listed(
      0,
      vm("off", stalled("GuestShutdown", "")),
      vm("web", waiting("NodeNotReady", ""), "Unknown"),
      sample(Cluster, { metadata: { name: CLUSTER_NAME }, status: { health } }),
      sample(Fence, { metadata: { name: "old" }, spec: { nodeName: "n2" }, status: { phase: "Released" } }),
      sample(Node, { metadata: { name: "n2" } }, waiting("AgentSilent", "")),
    ),
  ).toEqual([
    "Critical n2 AgentSilent",
    "Critical default/web NodeNotReady",
    `Warning ${CLUSTER_NAME} n-plus-one`,
    "Note default/off GuestShutdown",
  ]);
});

test("what is on its way is a concern only after a minute", () => {
  const vms = [vm("new", waiting("Starting", "")), vm("well", ready("Running"))];
  expect([listed(59, ...vms), listed(61, ...vms)]).toEqual([[], ["Warning default/new Starting"]]);
});
