import { expect, test } from "vitest";
import { ready, stalled, waiting } from "../../resources/definition/conditions.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { ImageBuild } from "../../resources/image-build.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { fixedView, sample } from "../../runtime/fixed-view.ts";
import { decide } from "./decide.ts";
import { builderManifest, imageManifest } from "./manifests.ts";

const startedAt = "2030-01-01T00:00:00Z";
type Phase = ImageBuild["status"]["phase"];

const buildIn = (phase: Phase, metadata = {}) =>
  sample(ImageBuild, {
    metadata: { name: "web", ...metadata },
    spec: { builder: { image: "debian" }, script: "true" },
    status: { phase, startedAt },
  });

function vm(
  phase: VirtualMachine["status"]["phase"],
  verdict = ready(phase),
  state: "Running" | "Stopped" = "Running",
) {
  const { metadata, spec } = builderManifest(buildIn("Starting"));
  return sample(VirtualMachine, { metadata, spec: { ...spec, state }, status: { phase } }, verdict);
}
const stopped = vm("Stopped", ready("Stopped"), "Stopped");
const made = sample(Image, imageManifest(buildIn("Saving")));
const unfinished = sample(Image, imageManifest(buildIn("Saving")), waiting("Copying", ""));
const foreign = sample(Image, { metadata: { name: "web" }, spec: { source: { sha256: "0".repeat(64) } } });

function next(build: ImageBuild, objects: Resource[], minutes = 1) {
  const step = decide(build, fixedView(objects), Date.parse(startedAt) + minutes * 60_000);
  return step.step === "Report" ? (step.status?.phase ?? step.verdict?.reason ?? "Release") : step.step;
}

test.each<[string, Phase, Resource[], string]>([
  ["another's Image is in the way", "Pending", [foreign], "ImageExists"],
  ["it has no builder yet", "Starting", [], "CreateBuilder"],
  ["the builder runs", "Starting", [vm("Running")], "Launch"],
  ["the builder moves", "Running", [vm("Migrating")], "Look"],
  ["the builder's node is silent", "Running", [vm("Unknown", waiting("NodeNotReady", ""))], "Running"],
  ["the builder is gone", "Running", [], "Failed"],
  ["the builder has crashed", "Running", [vm("Failed", stalled("Crashed", ""))], "Failed"],
  ["someone has stopped the builder", "Running", [stopped], "Failed"],
  ["the builder still runs", "Saving", [vm("Running")], "StopBuilder"],
  ["the builder is off", "Saving", [stopped], "CreateImage"],
  ["another's Image has come since", "Saving", [stopped, foreign], "ImageExists"],
  ["its Image is ready", "Saving", [stopped, made], "Succeeded"],
  ["the builder is left", "Succeeded", [stopped, made], "DestroyBuilder"],
  ["its Image was deleted", "Succeeded", [], "Succeeded"],
  ["half an Image is left", "Failed", [unfinished], "DeleteImage"],
  ["the Image is another's", "Failed", [foreign], "Failed"],
])("when %s, a build that is %s goes on so", (_when, phase, objects, step) => {
  expect(next(buildIn(phase), objects)).toBe(step);
});

test("the timeout holds while the Image is saved", () => {
  expect(next(buildIn("Saving"), [stopped, unfinished], 60)).toBe("Failed");
});

test("a deletion takes only an unfinished Image along", () => {
  const deleted = { deletionTimestamp: startedAt };
  expect(next(buildIn("Saving", deleted), [unfinished])).toBe("DeleteImage");
  expect(next(buildIn("Succeeded", deleted), [made])).toBe("Release");
});
