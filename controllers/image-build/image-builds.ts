import { waiting } from "../../resources/definition/conditions.ts";
import { ownersOf } from "../../resources/definition/metadata.ts";
import { GUEST_AGENT_NOT_READY } from "../../resources/guest-command.ts";
import { Image } from "../../resources/image.ts";
import { ImageBuild, isFinished, outputOf } from "../../resources/image-build.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { type Instant, seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { indexBy } from "../../runtime/informer.ts";
import { type Context, type Outcome, reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import { extended } from "./build-log.ts";
import { decide, failed, type Step, timeLeft } from "./decide.ts";
import { builderManifest, imageManifest } from "./manifests.ts";
import { launch, look, type Sighting } from "./script.ts";

const LOOK_EVERY = seconds(1);

const buildsByImage = indexBy(ImageBuild, (build) => [outputOf(build).name]);

const RUNNING = waiting("Running", "the script is running");

/** Leads each ImageBuild from its builder's making to its end. */
export function imageBuilds() {
  /** By name. Each write of a log calls for a pass, so a script that never pauses would keep the store busy. */
  const lookedAt = new Map<string, number>();
  return reconciler({
    name: "image-builds",
    for: ImageBuild,
    concurrency: 8,
    watches: [
      watch(VirtualMachine, (vm) =>
        ownersOf(vm).flatMap(({ kind, name }) => (kind === ImageBuild.kind ? [{ name }] : [])),
      ),
      watch(Image, ({ metadata }, view) => referencesTo(view.lookup(buildsByImage, metadata.name))),
    ],
    absent: async ({ name }) => void lookedAt.delete(name),
    async reconcile(build, context) {
      const { mirror, clock } = context;
      const step = decide(build, mirror, clock.now());
      if (step.step === "Look") {
        const wait = (lookedAt.get(build.metadata.name) ?? -LOOK_EVERY) + LOOK_EVERY - clock.elapsed();
        if (wait > 0) return { again: wait };
      }
      const outcome = await perform(step, build, context);
      if (step.step === "Look") lookedAt.set(build.metadata.name, clock.elapsed());
      const timed = build.status.startedAt && !isFinished(build);
      return timed ? { again: Math.max(timeLeft(build, clock.now()), LOOK_EVERY), ...outcome } : outcome;
    },
  });
}

async function perform(step: Step, build: ImageBuild, context: Context): Promise<Outcome<ImageBuild>> {
  const { mirror, clock, signal } = context;
  const refused = (what: string) => (error: unknown) => {
    if (!isApiError(error, "Forbidden") && !isApiError(error, "Invalid")) throw error;
    return failed(`${what} was refused: ${error.message}`, clock.now());
  };
  const silent = (error: unknown) => {
    const booting = build.status.phase === "Starting" && isApiError(error, GUEST_AGENT_NOT_READY);
    const message = booting
      ? "waiting for the builder's guest agent. Its image must have qemu-guest-agent, or its userData install that"
      : `waiting for the builder to answer: ${messageOf(error)}`;
    return { verdict: waiting(build.status.phase, message), again: LOOK_EVERY };
  };
  const done = () => ({});
  switch (step.step) {
    case "Report":
      return step;
    case "CreateBuilder":
      return mirror.create(VirtualMachine, builderManifest(build)).then(done, refused("its builder"));
    case "Launch":
      return launch(build, mirror.client, signal).then(
        () => ({ verdict: RUNNING, status: { phase: "Running" } }),
        silent,
      );
    case "Look":
      return look(build, mirror.client, signal).then((sighting) => told(build, sighting, clock.now()), silent);
    case "StopBuilder":
      return mirror.update(VirtualMachine, { ...step.vm, spec: { ...step.vm.spec, state: "Stopped" } }).then(done);
    case "CreateImage":
      return mirror.create(Image, imageManifest(build)).then(done, refused("its Image"));
    case "DeleteImage":
      return mirror.delete(Image, step.image).then(done);
    case "DestroyBuilder":
      return mirror.delete(VirtualMachine, step.vm, { gracePeriodSeconds: 1 }).then(done);
  }
}

function told(build: ImageBuild, { state, offset, chunk }: Sighting, now: Instant): Outcome<ImageBuild> {
  const log = extended(build.status.log, offset, chunk);
  if (state === "running") return { verdict: RUNNING, status: { log }, again: LOOK_EVERY };
  if (state === 0) {
    return { verdict: waiting("Saving", "the script has succeeded"), status: { phase: "Saving", exitCode: 0, log } };
  }
  const cause =
    state === "gone"
      ? "the builder restarted before the script ended"
      : state === "killed"
        ? "the script was killed; the builder may need more memory"
        : `the script ended with exit code ${state}`;
  const { verdict, status } = failed(`${cause}. See: kubectl skerry logs imagebuild/${build.metadata.name}`, now);
  return { verdict, status: { ...status, log, ...(typeof state === "number" && { exitCode: state }) } };
}
