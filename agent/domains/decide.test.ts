import { expect, test } from "vitest";
import { Mi } from "../../resources/values/size.ts";
import { uidOf } from "../../runtime/fixed-view.ts";
import type { DomainState } from "../libvirt/libvirt.ts";
import { decide } from "./decide.ts";
import { type Observed, readDefinition } from "./observe.ts";
import { renderDomain } from "./render.ts";
import { type InstanceParts, sampleInstance } from "./samples.ts";

const NOW = Date.parse("2030-01-01T12:00:00Z");
const ago = (seconds: number) => new Date(NOW - seconds * 1000).toISOString();

const definition = readDefinition(
  renderDomain(sampleInstance(), { virtualization: "KVM", logFile: "/log", paths: new Map() }),
);
const domain = (state: DomainState, changes: Partial<typeof definition> = {}): Observed => ({
  ...definition,
  memoryBytes: 128 * Mi,
  uuid: uidOf("web"),
  persistent: true,
  autostart: false,
  ...state,
  ...changes,
});
const running = domain({ state: "Running", reason: "booted" });
const off = (reason: Extract<DomainState, { state: "ShutOff" }>["reason"]) => domain({ state: "ShutOff", reason });
const paused = (reason: Extract<DomainState, { state: "Paused" }>["reason"]) => domain({ state: "Paused", reason });

const started: InstanceParts = { status: { phase: "Running", startedAt: ago(600) } };
const ended: InstanceParts = { status: { phase: "Stopped" } };
const deleted: InstanceParts = { metadata: { deletionTimestamp: "2030-01-01T11:59:59Z" } };
const toPause: InstanceParts = { ...started, spec: { state: "Paused" } };
const toStop: InstanceParts = { ...started, spec: { state: "Stopped" } };
const stopping = (seconds: number): InstanceParts => ({ status: { ...started.status, stoppingSince: ago(seconds) } });
const end = (reason: string) => ({ step: "End", reason });
const press = (secondsLeft: number) => ({ step: "PressPowerButton", deadline: NOW + secondsLeft * 1000 });

test.each<[string, InstanceParts, Observed | undefined, string | object]>([
  ["a new run is started", {}, undefined, "Start"],
  ["a domain that was defined and never started is started", {}, off("unknown"), "Start"],
  [
    "a run that is called off before its start never starts",
    { spec: { state: "Stopped" } },
    undefined,
    end("Requested"),
  ],
  ["a running guest is left running", started, running, "Tend"],
  ["a guest is paused as declared", toPause, running, "Pause"],
  ["a guest that is paused as declared stays so", toPause, paused("user"), "Tend"],
  ["a guest that someone paused is resumed", started, paused("user"), "Resume"],
  ["a guest that a disk error paused is not resumed blindly", started, paused("ioerror"), "Tend"],
  ["a guest that is starting up is left to it", {}, paused("starting-up"), "Wait"],
  ["a stop begins with the power button", toStop, running, press(60)],
  ["so does a deletion", { ...started, ...deleted }, running, press(60)],
  ["the button is pressed again, and the deadline stays", { ...toStop, ...stopping(59) }, running, press(1)],
  ["the power is cut at the deadline", { ...toStop, ...stopping(60) }, running, "PowerOff"],
  [
    "a forced stop overtakes",
    { ...stopping(1), spec: { state: "Stopped", gracePeriodSeconds: 0 } },
    running,
    "PowerOff",
  ],
  ["a paused guest is resumed to hear the button", toStop, paused("user"), "Resume"],
  ["a stop that was asked for is no crash", toStop, off("destroyed"), end("Requested")],
  ["a power-off is told from a crash", started, off("shutdown"), end("GuestShutdown")],
  ["a crash is told from a power-off", started, off("crashed"), end("Crashed")],
  ["a domain that someone destroyed is neither", started, off("destroyed"), end("Destroyed")],
  ["a domain that is off for no known reason is lost", started, off("unknown"), end("Lost")],
  ["a run whose domain has vanished is lost, and never started twice", started, undefined, end("Lost")],
  ["a guest that ran and stopped while no agent looked is not booted again", {}, off("shutdown"), end("GuestShutdown")],
  ["a domain with other memory is shut down", started, { ...running, memoryBytes: 256 * Mi }, press(60)],
  ["so is one with other CPUs", started, { ...running, cpus: 2 }, press(60)],
  ["and its run ends as altered", stopping(5), off("shutdown"), end("Altered")],
  ["a domain that runs after its run has ended is powered off", ended, running, "PowerOff"],
  ["the domain of an ended run is undefined", ended, off("shutdown"), "Undefine"],
  ["an ended run then rests", ended, undefined, "Rest"],
  ["a deleted run is not cleared while its domain is there", { ...ended, ...deleted }, off("shutdown"), "Undefine"],
  ["a deleted run is cleared once its domain is gone", { ...ended, ...deleted }, undefined, "Clear"],
  ["the domain of a run that is gone is not reused", {}, { ...off("shutdown"), mark: uidOf("web-0") }, "Undefine"],
  ["a guest whose run is gone is taken over alive", {}, { ...running, mark: uidOf("web-0") }, "Tend"],
])("%s", (_, parts, have, step) => {
  const want = sampleInstance(parts);
  expect(decide(want, have, [want], NOW)).toMatchObject(typeof step === "string" ? { step } : step);
});

test("of two runs, only the one that the domain is marked with touches it", () => {
  const runs = [sampleInstance(ended), sampleInstance({ spec: { run: 2 } })];
  const steps = (have: Observed) => runs.map((run) => decide(run, have, runs, NOW).step);
  expect(steps(off("shutdown"))).toEqual(["Undefine", "Wait"]);
  expect(steps({ ...running, mark: uidOf("web-2") })).toEqual(["Rest", "Tend"]);
});
