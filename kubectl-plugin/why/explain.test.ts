import { expect, test } from "vitest";
import { ResourceQuota } from "../../resources/core/resource-quota.ts";
import { ready, stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Fence } from "../../resources/fence.ts";
import { Image } from "../../resources/image.ts";
import { Network } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { fixedView, sample } from "../../runtime/fixed-view.ts";
import { explain } from "./explain.ts";

type Parts = Partial<Manifest<VirtualMachine>>;

const named = (name: string) => ({ metadata: { name } });
const image = (verdict?: Verdict) =>
  sample(Image, { ...named("debian"), spec: { source: { sha256: "0".repeat(64) } } }, verdict);
const WELL = [
  image(),
  sample(Pool, { ...named("default"), spec: { type: "Local" } }),
  sample(Network, named("default")),
  sample(Node, named("n1")),
];

function why(verdict: Verdict, { spec, status }: Parts, ...others: Resource[]) {
  const disks = [{ name: "root", image: "debian" }];
  const vm = sample(VirtualMachine, { ...named("web"), spec: { memory: "2Gi", disks, ...spec }, status }, verdict);
  const { get, all } = fixedView([...WELL, ...others]);
  const { cause, summary, chain, advice } = explain(vm, {
    get,
    all: (kind) => [...all(kind)],
    knows: () => true,
    covers: () => true,
  });
  return { cause, told: [summary, ...chain.map(({ message }) => message), ...advice].join("\n") };
}

const deadNode = sample(Node, named("n1"), waiting("AgentSilent", "no heartbeat"));
const fence = (status: Manifest<Fence>["status"]) =>
  sample(Fence, { ...named("n1-x"), spec: { nodeName: "n1" }, status }, stalled("NoProof", "its BMC is dead"));
const quota = sample(ResourceQuota, {
  ...named("team"),
  spec: { hard: { memory: "4Gi" } },
  status: { used: { memory: "3Gi" } },
});
const on = (phase: VirtualMachine["status"]["phase"]): Parts => ({ status: { phase, nodeName: "n1" } });
const silent = waiting("NodeNotReady", "waiting for node n1");

test.each<[string, string | undefined, RegExp, Parameters<typeof why>]>([
  ["runs", undefined, /^web is running on node n1/, [ready("Running"), on("Running")]],
  [
    "is declared Stopped",
    "state",
    /spec.state is Stopped.*Start it: kubectl skerry start web/s,
    [ready("Stopped"), { ...on("Stopped"), spec: { state: "Stopped" } }],
  ],
  [
    "is Disabled, and over quota if started",
    "state",
    /3Gi of 4Gi in use, and a start needs 2Gi more.*Then start/s,
    [ready("Disabled"), { spec: { state: "Disabled" } }, quota],
  ],
  [
    "had its disk refused by a quota",
    "quota",
    /quota is used up/,
    [waiting("Retrying", "exceeded quota: team"), {}, quota],
  ],
  [
    "waits for a download",
    "image",
    /^web is not running yet.*40%/s,
    [waiting("ImageNotReady", "waiting for Image debian"), {}, image(waiting("Fetching", "40%"))],
  ],
  [
    "names a Volume that is not there",
    "volume",
    /Volume data does not exist.*Create it/s,
    [waiting("VolumeNotFound", ""), { spec: { disks: [{ name: "a", volume: "data" }] } }],
  ],
  ["finds no free address", "network", /the range is full/, [waiting("NetworkFull", "the range is full"), {}]],
  [
    "fits nowhere",
    "placement",
    /no node can take it.*n1 lacks 1Gi.*starts by itself/s,
    [waiting("NoNodeFits", "n1 lacks 1Gi"), {}],
  ],
  ["is on a silent node", "node", /^web may or may not.*kubectl skerry fence n1$/s, [silent, on("Unknown"), deadNode]],
  [
    "waits for a fence without proof",
    "fence",
    /BMC is dead.*Only if you have made sure/s,
    [silent, on("Unknown"), deadNode, fence({ phase: "Failed" })],
  ],
  [
    "has crashed",
    "domain",
    /^web is not running: the guest crashed\.\n.*skerry logs web/s,
    [stalled("Crashed", "the guest crashed. Start it"), on("Failed")],
  ],
])("a VM that %s is put down to: %s", (_what, cause, words, facts) => {
  expect(why(...facts)).toEqual({ cause, told: expect.stringMatching(words) });
});
