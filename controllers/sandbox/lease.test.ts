import { expect, test } from "vitest";
import { ready, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { AGENT_SILENT, Node } from "../../resources/node.ts";
import { Sandbox } from "../../resources/sandbox.ts";
import { SandboxMachine } from "../../resources/sandbox-machine.ts";
import { fixedView, sample, uidOf } from "../../runtime/fixed-view.ts";
import { decideLease } from "./lease.ts";

const BEGAN = "2030-01-01T00:00:00Z";
const after = (minutes: number) => Date.parse(BEGAN) + minutes * 60_000;
const terms = { lifetime: "1h", maxLifetime: "2h", maxWait: "10m", retention: "5m" };
const SILENT = waiting(AGENT_SILENT, "its agent is silent");

type Status = Manifest<Sandbox>["status"];
const allocating: Status = { phase: "Allocating", machine: "m", nodeName: "n1", terms };
const allocated: Status = { ...allocating, phase: "Allocated", allocatedAt: BEGAN };
const releasing: Status = { ...allocated, phase: "Releasing", end: { reason: "NodeLost", message: "", failed: true } };

const node = (verdict: Verdict = ready("Ready"), bar?: Node["status"]["bar"]) =>
  sample(Node, { metadata: { name: "n1" }, status: { bar } }, verdict);
const machine = sample(SandboxMachine, {
  metadata: { name: "m" },
  spec: {
    class: { name: "ci", revision: "1", option: 0 },
    driver: "native",
    nodeName: "n1",
    resources: { cpus: 1, memory: "1Gi" },
    holder: { namespace: "default", name: "job", uid: uidOf("job"), metadata: {} },
  },
});

function decide(status: Status, objects: Resource[], minutes = 1, lifetime?: string) {
  const sandbox = sample(Sandbox, { metadata: { name: "job" }, spec: { class: "ci", lifetime }, status });
  const outcome = decideLease(sandbox, fixedView(objects), after(minutes));
  return outcome === "Delete" ? outcome : (outcome.status?.end?.reason ?? outcome.status?.phase ?? "unchanged");
}

test.each([allocating, allocated])("F41: a lease that is $phase fails with its node", (status) => {
  expect(decide(status, [machine, node(SILENT, { fence: "f" })])).toBe("NodeLost");
  expect(decide(status, [machine])).toBe("NodeLost");
});

test("neither a silent agent nor a Fence on a node that is heard ends a lease", () => {
  expect(decide(allocated, [machine, node(SILENT)])).toBe("Allocated");
  expect(decide(allocated, [machine, node(waiting("Fenced", ""), { fence: "f" })])).toBe("Allocated");
});

test("F41: an allocation that never finishes fails when its class's maxWait is over", () => {
  expect(decide(allocating, [machine, node(SILENT)], 9)).toBe("unchanged");
  expect(decide(allocating, [machine, node(SILENT)], 10)).toBe("TimedOut");
});

test("a lease expires at its class's limit, whatever it asks for", () => {
  expect(decide(allocated, [machine, node()], 119, "9h")).toBe("Allocated");
  expect(decide(allocated, [machine, node()], 120, "9h")).toBe("Expired");
});

test("an end waits for the machine to be destroyed, but not for a node that is lost", () => {
  expect(decide(releasing, [machine, node(SILENT)])).toBe("unchanged");
  expect(decide(releasing, [machine, node(SILENT, { fence: "f" })])).toBe("Failed");
});

test("one that is over stays readable for its retention", () => {
  const over: Status = { ...releasing, phase: "Failed", readableUntil: "2030-01-01T00:05:00Z" };
  expect([4, 5].map((minutes) => decide(over, [], minutes))).toEqual(["Failed", "Delete"]);
});
