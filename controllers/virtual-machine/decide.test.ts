import { expect, test } from "vitest";
import { disowned, type Resource } from "../../resources/definition/metadata.ts";
import { POWER_OFF, RESTART, type VirtualMachine } from "../../resources/virtual-machine.ts";
import type { StopReason } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import { sample } from "../../runtime/fixed-view.ts";
import { decide } from "./decide.ts";
import { clusterWith, type RunParts, sampleRun, sampleVm, type VmParts } from "./samples.ts";

const NOW = Date.parse("2030-01-01T12:00:00Z");
const ago = (seconds: number) => new Date(NOW - seconds * 1000).toISOString();
const next = (vm: VirtualMachine, ...objects: Resource[]) => decide(vm, clusterWith(vm, ...objects), NOW);

const deleted = { deletionTimestamp: "2030-01-01T11:00:00Z" };
const annotated = (annotation: string, run = "web-1") => ({ annotations: { [annotation]: run } });
const run = (parts?: RunParts) => sampleRun(sampleVm(), parts);
const ended = (stopReason: StopReason, spec: RunParts["spec"] = {}, { since = 0, lasted = 3600 } = {}) =>
  run({ spec, status: { phase: "Stopped", stopReason, startedAt: ago(since + lasted), stoppedAt: ago(since) } });
const stopped = ended("Requested", { state: "Stopped" });

const RESTS = { step: "Rest", obstacle: undefined };
const held = (reason: string, again?: number) => ({ step: "Rest", obstacle: { reason }, again });
const begins = (spec: object) => ({ step: "CreateInstance", instance: { spec } });
const steers = (spec: object) => ({ step: "UpdateInstance", instance: { spec } });
const neighbour = (spec: VmParts["spec"], parts?: RunParts) =>
  sampleRun(sampleVm({ metadata: { name: "db" }, spec }), parts);

test.each<[string, VmParts, Resource[], object]>([
  ["a new VM gets its first run", {}, [], begins({ run: 1, nodeName: "n1", state: "Running" })],
  ["a new Stopped VM books its place", { spec: { state: "Stopped" } }, [], begins({ state: "Stopped" })],
  ["a new Disabled VM books nothing", { spec: { state: "Disabled" } }, [], RESTS],
  ["a VM that runs as declared is left alone", {}, [run()], RESTS],
  ["an edit of its hardware does not stop it", { spec: { memory: "2Gi" } }, [run()], RESTS],
  [
    "unless it has not booted yet",
    { spec: { cpus: 2 } },
    [run({ status: { phase: "Provisioning" } })],
    steers({ state: "Stopped" }),
  ],
  ["a pause is passed on", { spec: { state: "Paused" } }, [run()], steers({ state: "Paused" })],
  [
    "a stop is passed on",
    { spec: { state: "Stopped" } },
    [run()],
    steers({ state: "Stopped", gracePeriodSeconds: 60 }),
  ],
  ["a forced stop has no grace", { metadata: annotated(POWER_OFF) }, [run()], steers({ gracePeriodSeconds: 0 })],
  ["a restart ends the run that it names", { metadata: annotated(RESTART) }, [run()], steers({ state: "Stopped" })],
  ["and no later one", { metadata: annotated(RESTART) }, [run({ spec: { run: 2 } })], RESTS],
  [
    "a restart stops no guest that could not start again",
    { metadata: annotated(RESTART), spec: { memory: "1Ti" } },
    [run()],
    held("RestartBlocked"),
  ],
  ["no run begins before the last has ended", {}, [run({ spec: { state: "Stopped" } })], RESTS],
  ["not even when that was deleted", {}, [run({ metadata: deleted })], RESTS],
  ["a start after a stop is a new run of the same domain", {}, [stopped], begins({ run: 2, uuid: stopped.spec.uuid })],
  [
    "a run goes once the next is there",
    {},
    [stopped, run({ spec: { run: 2 } })],
    { step: "DeleteInstance", instance: stopped },
  ],
  ["a Stopped VM keeps its booking", { spec: { state: "Stopped" } }, [stopped], RESTS],
  [
    "and an edit renews that",
    { spec: { state: "Stopped", cpus: 2 } },
    [stopped],
    begins({ state: "Stopped", machine: { cpus: 2 } }),
  ],
  ["a Disabled VM gives it back", { spec: { state: "Disabled" } }, [stopped], { step: "DeleteInstance" }],
  ["a guest that shut down stays off", {}, [ended("GuestShutdown")], held("GuestShutdown")],
  [
    "unless its policy is Restart",
    { spec: { lifecycle: { onGuestShutdown: "Restart" } } },
    [ended("GuestShutdown")],
    begins({ run: 2 }),
  ],
  ["a guest that crashed is restarted", {}, [ended("Crashed")], begins({ run: 2, shortRuns: 0 })],
  ["unless its policy is Stop", { spec: { lifecycle: { onCrash: "Stop" } } }, [ended("Crashed")], held("Crashed")],
  [
    "a second quick crash is restarted at once",
    {},
    [ended("Crashed", { shortRuns: 1 }, { lasted: 5 })],
    begins({ shortRuns: 2 }),
  ],
  ["a third one waits", {}, [ended("Crashed", { shortRuns: 2 }, { lasted: 5, since: 1 })], held("BackingOff", 4000)],
  [
    "never for more than five minutes",
    {},
    [ended("Crashed", { shortRuns: 99 }, { lasted: 5, since: 300 })],
    begins({ run: 2 }),
  ],
  [
    "a node's clock that is far ahead holds no restart back",
    {},
    [ended("Crashed", { shortRuns: 2 }, { lasted: 5, since: -9999 })],
    begins({ run: 2 }),
  ],
  ["a failed start waits", {}, [ended("StartFailed", {}, { lasted: 0 })], held("StartFailed", 5000)],
  ["until the spec changes", { spec: { cpus: 2 } }, [ended("StartFailed", {}, { lasted: 0 })], begins({ run: 2 })],
  [
    "the memory of a Stopped neighbour is not free",
    {},
    [neighbour({ memory: "3Gi", state: "Stopped" }, { status: { phase: "Stopped" } })],
    held("NoNodeFits"),
  ],
  ["a VM's own booking is free to it", { spec: { memory: "3Gi" } }, [stopped], begins({ run: 2 })],
  ["a missing Image is waited for", { spec: { disks: [{ name: "a", image: "x" }] } }, [], held("ImageNotFound")],
  [
    "a missing Pool is waited for",
    { spec: { disks: [{ name: "a", size: "1Gi", pool: "x" }] } },
    [],
    held("PoolNotFound"),
  ],
  ["a missing Volume is waited for", { spec: { disks: [{ name: "a", volume: "x" }] } }, [], held("VolumeNotFound")],
  ["a missing Network is waited for", { spec: { interfaces: [{ network: "x" }] } }, [], held("NetworkNotFound")],
  [
    "a disk smaller than its Image is refused",
    { spec: { disks: [{ name: "a", image: "tiny", size: "1Mi" }] } },
    [],
    held("TooSmall"),
  ],
])("%s", (_, vm, objects, step) => {
  expect(next(sampleVm(vm), ...objects)).toMatchObject(step);
});

test.each(["Destroyed", "Altered", "Lost"] as const)(
  "a run that ended as %s is restarted whatever the policies",
  (reason) => {
    const vm = sampleVm({ spec: { lifecycle: { onCrash: "Stop", onGuestShutdown: "Stop" } } });
    expect(next(vm, ended(reason))).toMatchObject(begins({ run: 2 }));
  },
);

const root = { name: "root", image: "tiny", size: "1Gi" };
const data = { name: "data", volume: "data" };
const made = { nodeName: "n1", size: "1Gi" };
const named = sample(Volume, { metadata: { name: "data" }, spec: { size: "1Gi" }, status: made });
const withDisks = sampleVm({ spec: { disks: [root, data] } });
const holding = sampleRun(withDisks, {}, named);
const creation = next(withDisks, holding, named);
if (creation.step !== "CreateVolume") throw new Error(`a run's inline disk is not made: ${creation.step}`);
const inline = sample(Volume, { ...creation.volume, status: made });
const freed = disowned(inline, withDisks.metadata.uid);
const foreign = sample(Volume, { metadata: { name: "web.root" }, spec: { size: "1Gi" }, status: made });
const volumeStep = (step: string, more: object = {}) => ({ step, volume: { metadata: { name: "web.root" }, ...more } });
const rival = sampleRun(
  sampleVm({ metadata: { name: "db" }, spec: { disks: [data] } }),
  { status: { phase: "Stopped" } },
  named,
);

test.each<[string, VmParts, Resource[], object]>([
  ["disks that are there need nothing", {}, [holding, inline], RESTS],
  [
    "a larger size grows an inline disk",
    { spec: { disks: [{ ...root, size: "2Gi" }, data] } },
    [holding, inline],
    volumeStep("UpdateVolume", { spec: { size: "2Gi" } }),
  ],
  [
    "an inline disk that leaves the spec is kept",
    { spec: { disks: [data] } },
    [holding, inline],
    { step: "KeepVolume", volume: freed },
  ],
  ["and is taken back when it returns", {}, [holding, freed], { step: "UpdateVolume", volume: inline }],
  [
    "an inline disk that becomes a named one is no longer the VM's",
    { spec: { disks: [{ name: "root", volume: "web.root" }] } },
    [holding, inline],
    volumeStep("KeepVolume"),
  ],
  ["someone else's Volume of an inline disk's name is not taken", {}, [foreign], held("VolumeExists")],
  ["a Volume that another VM holds is not attached, even when that is off", {}, [rival], held("VolumeInUse")],
  [
    "nor is another VM's inline disk",
    { metadata: { name: "db" }, spec: { disks: [{ name: "a", volume: "web.root" }] } },
    [inline],
    held("VolumeInUse"),
  ],
  ["a deletion first stops the guest", { metadata: deleted }, [holding, inline], steers({ state: "Stopped" })],
  [
    "and deletes no disk while the run is there",
    { metadata: deleted },
    [sampleRun(withDisks, { metadata: deleted, spec: { state: "Stopped" } }, named), inline],
    RESTS,
  ],
  ["then it deletes the inline disk", { metadata: deleted }, [inline], volumeStep("DeleteVolume")],
  ["and never a named or freed one", { metadata: deleted }, [freed], { step: "Release" }],
])("%s", (_, { metadata, spec }, objects, step) => {
  expect(next(sampleVm({ metadata, spec: { disks: [root, data], ...spec } }), named, ...objects)).toMatchObject(step);
});
