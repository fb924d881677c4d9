import { expect, test } from "vitest";
import type { Manifest } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { Sandbox } from "../../resources/sandbox.ts";
import { SandboxClass } from "../../resources/sandbox-class.ts";
import { SandboxMachine } from "../../resources/sandbox-machine.ts";
import { fixedView, sample } from "../../runtime/fixed-view.ts";
import { clusterWith } from "../virtual-machine/samples.ts";
import { inFairOrder } from "./fairness.ts";
import { revisionOf } from "./offers.ts";
import { decideRound, type Memory } from "./round.ts";

const NOW = Date.parse("2030-01-01T00:00:10Z");
const container = { driver: "container", container: { image: "job" } };

const node = (spec: Manifest<Node>["spec"] = {}) =>
  sample(Node, {
    metadata: { name: "n1" },
    spec,
    status: { allocatable: { cpus: 8, memory: "4Gi" }, sandboxDrivers: [{ name: "container" }, { name: "native" }] },
  });
const classOf = (name: string, memory: string, spec: Manifest<SandboxClass>["spec"] = {}) =>
  sample(SandboxClass, { metadata: { name }, spec: { options: [container], resources: { memory }, ...spec } });
const request = (name: string, kind: string, ticket: number, namespace = "default") =>
  sample(Sandbox, { metadata: { name, namespace }, spec: { class: kind }, status: { ticket } });
const machine = (name: string, kind: SandboxClass, namespace?: string) =>
  sample(SandboxMachine, {
    metadata: { name },
    spec: {
      ...container,
      class: { name: kind.metadata.name, revision: revisionOf(kind, fixedView([])), option: 0 },
      nodeName: "n1",
      resources: { cpus: 1, memory: kind.spec.resources?.memory },
      holder: namespace ? { namespace, name, uid: name, metadata: {} } : undefined,
    },
    status: { phase: "Ready" },
  });

function round(objects: Resource[], memory: Partial<Memory> = {}) {
  const whole = { servedAt: new Map(), setbacks: new Map(), growsAt: 0, ...memory };
  return decideRound(clusterWith(node(), ...objects), whole, "new", NOW);
}
const told = (step: ReturnType<typeof round>) =>
  step.step === "Rest" ? step.sandboxes.map(([, { verdict }]) => `${verdict?.reason}: ${verdict?.message}`) : step;

const [small, large] = [classOf("small", "1Gi"), classOf("large", "3Gi")];

test("the namespace with the fewest machines goes first, and within one the oldest", () => {
  const waiting = [request("a2", "small", 2, "a"), request("a1", "small", 1, "a"), request("b1", "small", 3, "b")];
  const order = (...more: Resource[]) =>
    inFairOrder(fixedView([...waiting, ...more]), new Map()).map(({ metadata }) => metadata.name);
  expect(order()).toEqual(["a1", "b1", "a2"]);
  expect(order(machine("held", small, "a"))).toEqual(["b1", "a1", "a2"]);
});

test("small requests do not overtake a large one on the node that it waits for", () => {
  const held = [machine("m1", small, "default"), machine("m2", small, "default")];
  expect(told(round([small, large, ...held, request("big", "large", 1), request("little", "small", 2)]))).toEqual([
    expect.stringMatching(/^NoRoom: .*n1 has 2Gi of memory free, and this needs 3Gi/),
    expect.stringMatching(/^NoRoom: .*n1 is kept for a sandbox that has waited longer/),
  ]);
});

test("a request that could never fit holds nobody up", () => {
  const objects = [small, classOf("huge", "64Gi"), request("big", "huge", 1), request("little", "small", 2)];
  expect(round(objects)).toMatchObject({ step: "Create", plan: { spec: { holder: { name: "little" } } } });
});

test("another class's warm machine makes way for a request, and its pool does not take the room back", () => {
  const pooled = classOf("pooled", "2Gi", { warm: 1 });
  const warm = machine("warm", pooled);
  const objects = [pooled, large, request("big", "large", 1)];
  expect(round([...objects, warm])).toMatchObject({ step: "Delete", machine: warm });
  const going = { ...warm, metadata: { ...warm.metadata, deletionTimestamp: "2030-01-01T00:00:09Z" } };
  expect(round([...objects, going]).step).toBe("Rest");
});

test("a machine that has had a holder is never leased again", () => {
  const objects = [small, machine("used", small, "default"), request("job", "small", 1)];
  expect(round(objects)).toMatchObject({ step: "Create", plan: { metadata: { name: "new" } } });
});

test("a machine that was given out just before a crash is confirmed, and no second one is made", () => {
  const job = request("job", "small", 1);
  const given = machine("given", small, "default");
  const holder = { namespace: "default", name: "job", uid: job.metadata.uid, metadata: {} };
  expect(round([small, job, { ...given, spec: { ...given.spec, holder } } as SandboxMachine])).toMatchObject({
    step: "Confirm",
    outcome: { status: { phase: "Allocating", machine: "given" } },
  });
});

test("a request says which driver is off, and which limit of a node it waits for", () => {
  const native = classOf("native", "1Gi", { options: [{ driver: "native" }] });
  const limited = node({ sandboxDrivers: [{ name: "container", maxSandboxes: 1 }] });
  const requests = [request("one", "native", 1), request("two", "small", 2), request("three", "absent", 3)];
  expect(told(round([limited, native, small, machine("held", small, "default"), ...requests]))).toEqual([
    expect.stringMatching(/^NoNodeFits: .*native: n1 does not enable it/),
    expect.stringMatching(/^NoRoom: .*n1 is at its maxSandboxes of 1/),
    expect.stringMatching(/^SandboxClassNotFound/),
  ]);
});

test("a class that is closed to a namespace gives it nothing", () => {
  const closed = classOf("closed", "1Gi", { warm: 1, namespaceSelector: { matchLabels: { team: "ci" } } });
  expect(told(round([closed, machine("warm", closed), request("job", "closed", 1)]))).toEqual([
    expect.stringMatching(/^SandboxClassNotAllowed/),
  ]);
});

test("a pool whose machines fail pauses, and its class says why", () => {
  const pooled = classOf("pooled", "1Gi", { warm: 1 });
  const setbacks = (until: number) =>
    new Map([[`${revisionOf(pooled, fixedView([]))} 0`, { count: 1, until, message: "no such image" }]]);
  expect(round([pooled], { setbacks: setbacks(NOW + 1) })).toMatchObject({
    classes: [[pooled, { verdict: { state: "Stalled", message: expect.stringContaining("no such image") } }]],
  });
  expect(round([pooled], { setbacks: setbacks(NOW) }).step).toBe("Create");
});
