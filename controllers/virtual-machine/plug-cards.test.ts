import { describe, expect, test } from "vitest";
import { isVerdict } from "../../resources/definition/conditions.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { awaitingRestart } from "../../resources/live-changes.ts";
import { Network } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import type { Card, VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { sample, uidOf } from "../../runtime/fixed-view.ts";
import { planRun } from "./next-run.ts";
import { pluggedCards } from "./plug-cards.ts";
import { clusterWith, sampleRun, sampleVm, type VmParts } from "./samples.ts";

type Declared = NonNullable<NonNullable<VmParts["spec"]>["interfaces"]>;

const MAC = "02:00:00:00:00:01";
const sriov = { type: "SRIOV", interface: "pf0" } as const;
const networks = [
  sample(Network, { metadata: { name: "plain" }, spec: {} }),
  sample(Network, { metadata: { name: "fast" }, spec: { ...sriov, vlan: 7 } }),
  sample(Network, { metadata: { name: "raw" }, spec: { ...sriov, attachment: "HostDevice" } }),
];
const node = (name: string, functions: number) =>
  sample(Node, {
    metadata: { name },
    status: {
      allocatable: { cpus: 4, memory: "16Gi" },
      networks: ["default", "plain", "fast", "raw"].map((name) => ({ name, uid: uidOf(name), generation: 1 })),
      virtualFunctions: [0, 1]
        .slice(0, functions)
        .map((at) => ({ pci: `0000:03:10.${at}`, of: "pf0", link: `vf${at}` })),
    },
  });
const world = [...networks, node("n1", 2)];

const vmWith = (interfaces: Declared, name = "web") => sampleVm({ metadata: { name }, spec: { interfaces } });
const running = (interfaces: Declared, name?: string, ...others: Resource[]) =>
  sampleRun(vmWith(interfaces, name), {}, ...world, ...others);

function step(run: VirtualMachineInstance, declared: Declared, ...others: Resource[]) {
  const { cards, obstacle } = pluggedCards(vmWith(declared), run, clusterWith(...world, run, ...others));
  return { ...run, spec: { ...run.spec, machine: { ...run.spec.machine, interfaces: cards } }, obstacle };
}
const show = ({ network, address, model, limits, virtualFunction, leaving }: Card) =>
  [address ?? network, model, limits?.bandwidth, virtualFunction?.link, leaving && "leaving"].filter(Boolean).join(" ");
const shown = ({ spec }: VirtualMachineInstance) => spec.machine.interfaces.map(show).join(", ");

const limits = { bandwidth: "5Mi" };

test.each<[string, Declared, Declared, string, boolean]>([
  ["a new card is plugged in", [{}], [{}, { model: "e1000e" }], "10.0.0.2, 10.0.0.3 e1000e", false],
  ["the others keep what they have", [{}], [{ mac: MAC }, {}], "10.0.0.3, 10.0.0.2", false],
  ["one that is taken out begins to leave", [{ mac: MAC }, {}], [{}], "10.0.0.2, 10.0.0.3 leaving", false],
  ["a card is known by its address", [{}, {}], [{ address: "10.0.0.3" }], "10.0.0.3, 10.0.0.2 leaving", false],
  ["another Network is another card", [{}], [{ network: "plain" }], "plain, 10.0.0.2 leaving", false],
  ["its MAC waits for the old one", [{ mac: MAC }], [{ network: "plain", mac: MAC }], "10.0.0.2 leaving", false],
  ["nothing is lost for a Network that is missing", [{}], [{ network: "typo" }], "10.0.0.2", false],
  ["a limit comes at once", [{}], [{ limits }], "10.0.0.2 5Mi", false],
  ["and goes at once", [{ limits }], [{}], "10.0.0.2", false],
  ["virtio is what is left out", [{}], [{ model: "virtio" }], "10.0.0.2", false],
  ["another model waits for a restart", [{}], [{ model: "e1000e" }], "10.0.0.2", true],
  ["so does another address", [{}], [{ address: "10.0.0.9" }], "10.0.0.2", true],
  ["and a new PCI card", [{}], [{}, { model: "e1000" }], "10.0.0.2", true],
  ["and the removal of one", [{}, { model: "rtl8139" }], [{}], "10.0.0.2, 10.0.0.3 rtl8139", true],
  [
    "a new card books a virtual function",
    [{ network: "fast" }],
    Array(2).fill({ network: "fast" }),
    "fast vf0, fast vf1",
    false,
  ],
])("%s", (_, before, declared, cards, needsRestart) => {
  const run = running(before);
  const after = step(run, declared);
  expect(shown(after)).toBe(cards);
  expect(step(after, declared).spec).toEqual(after.spec);
  // A plan asks before the controller has acted, and the VM's condition after.
  for (const one of [run, after]) {
    expect(awaitingRestart(vmWith(declared), one)).toEqual(needsRestart ? ["spec.interfaces"] : []);
  }
});

test("a card keeps its address from every VM until its node has said that it is gone", () => {
  const leaving = step(running([{}, {}]), [{}]);
  expect(shown(running([{}], "db", leaving))).toBe("10.0.0.4");
  expect(shown(step(leaving, [{}, {}]))).toBe("10.0.0.2, 10.0.0.4, 10.0.0.3 leaving");
  const told = { ...leaving, status: { ...leaving.status, unpluggedAt: leaving.metadata.generation } };
  expect(shown(step(told, [{}]))).toBe("10.0.0.2");
});

describe("virtual functions", () => {
  const plan = (interfaces: Declared, ...others: Resource[]) => {
    const run = planRun(vmWith(interfaces, "new"), undefined, clusterWith(...world, ...others));
    return isVerdict(run) ? run.message : [run.spec?.nodeName, run.spec?.machine?.interfaces?.[0]?.virtualFunction];
  };
  const first = running([{ network: "raw" }], "first");
  const second = running([{ network: "fast" }], "second", first);

  test("are booked once, across the Networks of one interface", () => {
    expect(plan([{ network: "raw" }])).toEqual(["n1", { pci: "0000:03:10.0" }]);
    expect(plan([{ network: "fast" }], first)).toEqual(["n1", { pci: "0000:03:10.1", link: "vf1", vlan: 7 }]);
  });

  test("decide where a VM goes, or why it waits", () => {
    expect(plan([{ network: "raw" }], first, second, node("n2", 1))).toEqual(["n2", { pci: "0000:03:10.0" }]);
    expect(plan([{ network: "raw" }], first, second)).toContain("n1 lacks a free virtual function of pf0");
    expect(step(running([]), [{ network: "raw" }], first, second).obstacle?.reason).toBe("NoVirtualFunction");
  });

  test("take no limit, and as a host device no model", () => {
    expect(plan([{ network: "fast", limits }])).toContain("takes no limits");
    expect(plan([{ network: "raw", model: "e1000e" }])).toContain("takes no model");
  });
});
