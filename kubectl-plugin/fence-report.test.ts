import { expect, test } from "vitest";
import type { Fence } from "../resources/fence.ts";
import { hasSettled } from "./fence-report.ts";

test.each<[Fence["status"]["phase"], boolean, boolean]>([
  ["Pending", false, false],
  ["Fencing", false, false],
  ["Recovering", false, false],
  ["Failed", false, true],
  ["Recovered", false, true],
  ["Released", true, true],
  ["CalledOff", true, true],
])("%s ends the wait: %s before Skerry has seen a confirmation, %s after", (phase, before, after) => {
  const at = (observedGeneration: number) =>
    hasSettled({ spec: {}, status: { phase, observedGeneration } } as Fence, 2);
  expect([at(1), at(2)]).toEqual([before, after]);
});

test.each<[string, object, boolean]>([
  ["Failed", {}, false],
  ["Failed", { refusedGeneration: 2 }, true],
  ["Recovered", { proof: "StorageBlocked" }, false],
  ["Recovered", { proof: "OperatorConfirmed" }, true],
  ["Recovered", { proof: "PowerOff" }, true],
])("with a confirmation, %s and %j ends the wait: %s", (phase, rest, settled) => {
  const status = { phase, observedGeneration: 2, timeline: [], ...rest };
  expect(
    hasSettled({ metadata: { generation: 2 }, spec: { confirmedOffBy: "ada" }, status } as unknown as Fence, 2),
  ).toBe(settled);
});
