import { isReady, ready, stalled, type Verdict, verdictOf, waiting } from "../../resources/definition/conditions.ts";
import { CLEANUP, isDeleting } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { BUILT_BY, builderOf, type ImageBuild, isFinished, outputOf } from "../../resources/image-build.ts";
import { secondsOf, timestamp } from "../../resources/values/duration.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { type Instant, seconds } from "../../runtime/clock.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Outcome } from "../../runtime/reconciler.ts";

export type Step =
  | ({ step: "Report" } & Outcome<ImageBuild>)
  | { step: "CreateBuilder" | "CreateImage" | "Launch" | "Look" }
  | { step: "StopBuilder" | "DestroyBuilder"; vm: VirtualMachine }
  | { step: "DeleteImage"; image: Image };

const report = (outcome: Outcome<ImageBuild>): Step => ({ step: "Report", ...outcome });

const CLEARING = waiting("Clearing", "its builder is being deleted");

export const failed = (failure: string, now: Instant): Outcome<ImageBuild> => ({
  verdict: CLEARING,
  status: { phase: "Failed", failure, finishedAt: timestamp(now) },
});

export const timeLeft = ({ spec, status }: ImageBuild, now: Instant): number =>
  (status.startedAt ? Date.parse(status.startedAt) : now) + seconds(secondsOf(spec.timeout)) - now;

/** The next step of a build. Each phase is on record before anything is done in it. */
export function decide(build: ImageBuild, view: View, now: Instant): Step {
  const { metadata, spec, status } = build;
  const vm = view.get(VirtualMachine, builderOf(build));
  const named = view.get(Image, outputOf(build));
  const image = named?.metadata.labels?.[BUILT_BY] === metadata.uid ? named : undefined;
  if (isDeleting(build) || isFinished(build)) return clear(build, vm, image);

  const taken = named && !image && `Image ${named.metadata.name} exists. Delete it, or set spec.output.name`;
  if (status.phase === "Pending") {
    if (taken) return report({ verdict: stalled("ImageExists", taken) });
    const verdict = waiting("Starting", "its builder is being made");
    return report({ verdict, status: { phase: "Starting", startedAt: timestamp(now) } });
  }
  if (image && isReady(image)) {
    return report({ verdict: CLEARING, status: { phase: "Succeeded", finishedAt: timestamp(now) } });
  }
  if (timeLeft(build, now) <= 0) {
    return report(failed(`it was not done within spec.timeout, ${spec.timeout}: ${verdictOf(build).message}`, now));
  }
  if (!vm && status.phase === "Starting") return { step: "CreateBuilder" };
  if (!vm || isDeleting(vm)) return report(failed("its builder was deleted", now));

  if (status.phase === "Saving") {
    if (vm.spec.state !== "Stopped") return { step: "StopBuilder", vm };
    if (taken) return report({ verdict: stalled("ImageExists", taken) });
    if (image) return report({ verdict: quoting("Saving", `Image ${image.metadata.name}`, verdictOf(image)) });
    if (vm.status.phase === "Stopped") return { step: "CreateImage" };
    return report({ verdict: waiting("Saving", "its builder is shutting down") });
  }

  const { reason } = verdictOf(vm);
  if (reason === "GuestShutdown") return report(failed("the builder powered itself off before the script ended", now));
  if (reason === "Crashed") return report(failed("the builder crashed; it may need more memory", now));
  if (["Running", "Migrating"].includes(vm.status.phase))
    return { step: status.phase === "Running" ? "Look" : "Launch" };
  if (status.phase === "Running" && ["Stopped", "Failed", "Pending"].includes(vm.status.phase)) {
    return report(failed(`the builder stopped before the script ended: ${verdictOf(vm).message}`, now));
  }
  return report({ verdict: quoting(status.phase, "its builder", verdictOf(vm)) });
}

const quoting = (reason: string, who: string, { state, message }: Verdict): Verdict =>
  (state === "Stalled" ? stalled : waiting)(reason, `${who}: ${message || "it is not ready"}`);

/** A build gives its last word only when all that it made is gone, but for a finished Image. */
function clear(build: ImageBuild, vm: VirtualMachine | undefined, image: Image | undefined): Step {
  const { phase, failure = "" } = build.status;
  const unfinished = phase !== "Succeeded" && image;
  if (unfinished && !isDeleting(unfinished)) return { step: "DeleteImage", image: unfinished };
  if (vm && !isDeleting(vm)) return { step: "DestroyBuilder", vm };
  if (vm || unfinished) return report({ verdict: CLEARING });
  if (isDeleting(build)) return report({ release: CLEANUP });
  const made = ready("Succeeded", `it has made Image ${outputOf(build).name}`);
  return report({ verdict: phase === "Succeeded" ? made : stalled("Failed", failure) });
}
