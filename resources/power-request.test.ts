import { expect, test } from "vitest";
import { conditionsOf, ready, stalled, type Verdict, waiting } from "./definition/conditions.ts";
import { standing, toRestart, toStart, toStop } from "./power-request.ts";
import { POWER_OFF, RESTART, type VirtualMachine } from "./virtual-machine.ts";

interface Details {
  instance?: string;
  verdict?: Verdict;
  generation?: number;
  observedGeneration?: number;
  restart?: string;
}

function vm(state: VirtualMachine["spec"]["state"], phase: VirtualMachine["status"]["phase"], details: Details = {}) {
  const { verdict = ready(phase), generation = 2, observedGeneration = generation, restart } = details;
  return {
    metadata: { name: "web", uid: "uid", generation, annotations: restart ? { [RESTART]: restart } : {} },
    spec: { state },
    status: { phase, instance: "web-1", observedGeneration, conditions: conditionsOf(verdict), ...details },
  } as VirtualMachine;
}

test.each([
  ["start leaves a running guest alone", toStart(vm("Running", "Running")), "Running", {}],
  ["start resumes a paused guest", toStart(vm("Paused", "Paused")), "Running", {}],
  ["start ends a stop", toStart(vm("Stopped", "Stopped")), "Running", {}],
  ["start revives a guest that shut down", toStart(vm("Running", "Stopped")), "Running", { [RESTART]: "web-1" }],
  ["start revives a guest that crashed", toStart(vm("Running", "Failed")), "Running", { [RESTART]: "web-1" }],
  ["stop books no capacity for a disabled VM", toStop(vm("Disabled", "Stopped")), "Disabled", {}],
  ["a forced stop names the run", toStop(vm("Stopped", "Stopping"), true), "Stopped", { [POWER_OFF]: "web-1" }],
  ["restart names the run", toRestart(vm("Running", "Running")), "Running", { [RESTART]: "web-1" }],
])("%s", (_, request, state, annotations) => {
  expect(request).toEqual({ state, annotations });
});

test("restart is refused where nothing runs", () => {
  expect(() => toRestart(vm("Stopped", "Stopped"))).toThrow("Try: kubectl skerry start web");
  const unplaced = vm("Running", "Pending", { verdict: stalled("Unschedulable", "no node fits") });
  delete unplaced.status.instance;
  expect(() => toRestart(unplaced)).toThrow("web: it has not run yet: no node fits");
});

const crashed = stalled("Crashed", "the guest crashed");
const tooBig = stalled("Unschedulable", "no node fits");
const starting = vm("Running", "Stopped", { observedGeneration: 1, verdict: crashed });
const reviving = vm("Running", "Failed", { restart: "web-1", verdict: crashed });
const blocked = vm("Running", "Running", { restart: "web-1", verdict: stalled("RestartBlocked", "no room") });
const restarting = vm("Running", "Running", { restart: "web-1" });

test.each([
  ["a status from before the request settles nothing", starting, starting, { is: "under way" }],
  [
    "a version from before the request settles nothing",
    vm("Stopped", "Stopped", { generation: 1 }),
    starting,
    { is: "under way" },
  ],
  [
    "progress is passed on",
    vm("Running", "Starting", { verdict: waiting("Starting", "soon") }),
    starting,
    { news: "soon" },
  ],
  ["a stall is a failure", vm("Running", "Pending", { verdict: tooBig }), starting, { why: "no node fits" }],
  ["another's request is a failure", vm("Stopped", "Stopped", { generation: 3 }), starting, { is: "failed" }],
  ["the stall that a restart is to end is no failure", reviving, reviving, { is: "under way" }],
  ["a new stall during a restart is one", vm("Running", "Failed", { verdict: tooBig }), reviving, { is: "failed" }],
  ["a restart that was blocked before is still a failure", blocked, blocked, { why: "no room" }],
  ["the old run does not complete a restart", restarting, restarting, { is: "under way" }],
  ["a new run does", vm("Running", "Running", { instance: "web-2" }), restarting, { is: "done" }],
  ["a stop ends with the guest off", vm("Stopped", "Stopped"), vm("Stopped", "Running"), { is: "done" }],
])("%s", (_, now, asked, expected) => {
  expect(standing(now, asked)).toMatchObject(expected);
});
