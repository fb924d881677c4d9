import { join } from "node:path";
import { isVerdict, ready, stalled, verdictOf, waiting } from "../../resources/definition/conditions.ts";
import { keyOf } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import {
  isUnplugging,
  type StopReason,
  usesCeph,
  VirtualMachineInstance,
} from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import { seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { instancesByNetwork, instancesByVolume } from "../../runtime/indexes.ts";
import type { View } from "../../runtime/mirror.ts";
import { type Context, type Outcome, reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import { makeSeed } from "../cloud-init/seeds.ts";
import { guardPorts } from "../firewall/firewalls.ts";
import type { Host } from "../host.ts";
import { needsOf } from "../libvirt/capabilities.ts";
import { LibvirtError } from "../libvirt/libvirt.ts";
import { awaitArrival, takeOver } from "../migration/arrivals.ts";
import { Departures } from "../migration/departures.ts";
import { discardCopies } from "../migration/discard.ts";
import { Tpm } from "../tpm/emulator.ts";
import { lendCephKey } from "./ceph-secret.ts";
import { decide, type Step } from "./decide.ts";
import { instancesByUuid, observe, unlessOvertaken } from "./observe.ts";
import { lingeringDevice } from "./plugging.ts";
import { logFolder, settingFor, startObstacle } from "./setting.ts";
import { Upkeep } from "./upkeep.ts";

type Instance = VirtualMachineInstance;
type World = Context & Host & { upkeep: Upkeep; departures: Departures };

/** Some edits, such as that of a link's state, raise no event in libvirt. */
const RECHECK = seconds(10);
const MOST_STEPS = 5;

const onCeph = (view: View) => referencesTo(view.all(VirtualMachineInstance).filter(usesCeph));

/** Makes libvirt's domains match the instances of this node. It finds a domain only by its instance's UUID. */
export function domains() {
  const upkeep = new Upkeep();
  const departures = new Departures();
  return reconciler<Instance, Host>({
    name: "domains",
    for: VirtualMachineInstance,
    concurrency: 8,
    reportsFailures: true,
    watches: [
      watch(
        Pool,
        (_pool, view) => onCeph(view),
        (now, before) => !now || !before || verdictOf(now).reason !== verdictOf(before).reason,
      ),
      watch(Volume, ({ metadata }, view) => referencesTo(view.lookup(instancesByVolume, keyOf(metadata)))),
      watch(
        Node,
        (_node, view) => referencesTo(view.all(VirtualMachineInstance)),
        (now, before) =>
          now?.status.virtualization !== before?.status.virtualization || !now?.status.bar !== !before?.status.bar,
      ),
    ],
    listen({ libvirt, mirror, findings, ceph }, enqueue) {
      ceph.onChange(() => enqueue(onCeph(mirror)));
      departures.onNews((instance) => enqueue([instance]));
      libvirt.watch((uuid) =>
        enqueue(referencesTo(uuid ? mirror.lookup(instancesByUuid, uuid) : mirror.all(VirtualMachineInstance))),
      );
      findings.onChange((topic, name) => {
        if (topic === "networks") enqueue(referencesTo(mirror.lookup(instancesByNetwork, name)));
        if (topic === "pools") enqueue(onCeph(mirror));
      });
    },
    reconcile: (instance, context) => context.domainPasses.track(pass(instance, { ...context, upkeep, departures })),
  });
}

async function pass(instance: Instance, world: World): Promise<Outcome<Instance>> {
  const { libvirt, mirror, clock } = world;
  const { uuid } = instance.spec;
  for (let count = 0; count < MOST_STEPS; count++) {
    const step = decide(instance, await observe(libvirt, uuid), mirror.lookup(instancesByUuid, uuid), clock.now());
    const outcome = await perform(step, instance, world).catch(unlessOvertaken);
    if (outcome) return outcome;
  }
  return { again: seconds(1) };
}

/** Resolves to undefined where the step has changed the domain, and there is more to decide. */
async function perform(step: Step, instance: Instance, world: World): Promise<Outcome<Instance> | undefined> {
  const { libvirt, clock, upkeep } = world;
  const { uuid } = instance.spec;
  const now = new Date(clock.now()).toISOString();
  const { startedAt = now, stoppingSince = now } = instance.status;
  if ((step.step === "Pause" || step.step === "Resume") && world.stillness.holds(uuid)) return { again: 200 };
  if (["End", "Rest", "Clear"].includes(step.step)) await Tpm.of(instance, world)?.stop();
  switch (step.step) {
    case "Wait":
      return { again: 500 };
    case "Start":
      return start(instance, world);
    case "Receive":
      return awaitArrival(instance, step.arrival, step.domain, world);
    case "Depart":
      return world.departures.pursue(instance, step, world);
    case "Tend": {
      // The old node may have died before it could ask for this.
      if (instance.spec.arrival?.live && !instance.status.startedAt && instance.spec.state === "Paused") {
        await takeOver(instance, libvirt);
      }
      const setting = settingFor(instance, world);
      const verdict = isVerdict(setting) ? setting : await upkeep.tend(instance, step.domain, setting, world);
      const features = world.mirror.get(Node, { name: world.nodeName })?.status.cpuFeatures ?? [];
      const booted = instance.status.booted ?? (await needsOf(uuid, features, libvirt));
      const letGo = isUnplugging(instance.spec.machine) && !lingeringDevice(instance, step.domain);
      const unpluggedAt = letGo ? instance.metadata.generation : undefined;
      return {
        verdict: (await Tpm.of(instance, world)?.works()) === false ? tpmLost(instance) : verdict,
        status: { phase: step.domain.state === "Running" ? "Running" : "Paused", startedAt, booted, unpluggedAt },
        again: RECHECK,
      };
    }
    case "Pause":
      return libvirt.pause(uuid).then(() => undefined);
    case "Resume":
      return libvirt.resume(uuid).then(() => undefined);
    case "PowerOff":
      return libvirt.powerOff(uuid).then(() => undefined);
    case "Undefine":
      upkeep.forget(uuid);
      return libvirt.undefine(uuid).then(() => undefined);
    case "PressPowerButton": {
      // The deadline has to be recorded and kept even where the button cannot be pressed.
      await libvirt.pressPowerButton(uuid).catch((error) => {
        if (!(error instanceof LibvirtError)) throw error;
      });
      const message = `the guest has ${instance.spec.gracePeriodSeconds} s to shut down before it is powered off`;
      const again = Math.min(seconds(2), step.deadline - clock.now());
      return { verdict: waiting("Stopping", message), status: { phase: "Stopping", startedAt, stoppingSince }, again };
    }
    case "End":
      return ended(step.reason, now);
    case "Rest":
      return { verdict: endVerdict(instance.status.stopReason) };
    case "Clear":
      upkeep.forget(uuid);
      world.departures.forget(instance.metadata);
      if (!(await discardCopies(instance, world))) return { again: 100 };
      await removeLogs(instance, world);
      return { status: { removed: true } };
  }
}

const tpmLost = ({ spec }: Instance) =>
  stalled(
    "TpmLost",
    `a process of its TPM has died. Its state is kept: kubectl skerry restart ${spec.virtualMachine.name}`,
  );

const endVerdict = (reason: StopReason = "Lost") =>
  reason === "Requested" || reason === "Migrated"
    ? ready("Stopped", "this run has ended")
    : stalled(reason, "this run has ended unasked");

const ended = (stopReason: StopReason, stoppedAt: string, failure?: string): Outcome<Instance> => ({
  verdict: endVerdict(stopReason),
  status: { phase: "Stopped", stopReason, stoppedAt, failure },
});

async function start(instance: Instance, world: World): Promise<Outcome<Instance> | undefined> {
  const { libvirt, clock, dir, upkeep } = world;
  const { uuid, state } = instance.spec;
  const setting = startObstacle(instance, world) ?? settingFor(instance, world);
  if (isVerdict(setting)) return { verdict: setting, status: { phase: "Provisioning" } };
  const unseeded = await makeSeed(instance, world);
  if (unseeded) return { verdict: unseeded, status: { phase: "Provisioning" }, again: RECHECK };
  await world.files.makeFolder(logFolder(dir), 0o700);
  if (usesCeph(instance)) await lendCephKey(world);
  await guardPorts(instance, world);
  const { tpmVolume = "" } = instance.spec.machine;
  try {
    await Tpm.of(instance, world)?.start(setting.paths.get(tpmVolume) ?? "");
  } catch (error) {
    const verdict = stalled("TpmFailed", `the TPM in Volume ${tpmVolume} does not start: ${messageOf(error)}`);
    return { verdict, status: { phase: "Provisioning" }, again: RECHECK };
  }
  try {
    await upkeep.define(instance, setting, world);
    await libvirt.start(uuid, { paused: state === "Paused" });
    return undefined;
  } catch (error) {
    if (!(error instanceof LibvirtError)) throw error;
    // A start that timed out earlier may have gone through since.
    const domain = await libvirt.find(uuid);
    if (domain && domain.state !== "ShutOff") return undefined;
    return ended("StartFailed", new Date(clock.now()).toISOString(), error.message.trim().slice(0, 1000));
  }
}

/** The serial log runs on from one run to the next, and goes with the last. */
async function removeLogs({ spec }: Instance, { mirror, dir, files }: World): Promise<void> {
  if (mirror.lookup(instancesByUuid, spec.uuid).some((other) => other.spec.run > spec.run)) return;
  for (const name of await files.list(logFolder(dir))) {
    if (name.startsWith(spec.uuid)) await files.remove(join(logFolder(dir), name));
  }
}
