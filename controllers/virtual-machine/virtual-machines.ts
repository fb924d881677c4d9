import { isDeepStrictEqual } from "node:util";
import { bookedKinds } from "../../placement/books.ts";
import { Cluster } from "../../resources/cluster.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import { findCondition, verdictOf } from "../../resources/definition/conditions.ts";
import { CLEANUP, keyOf, ownersOf, type Reference } from "../../resources/definition/metadata.ts";
import { Fence } from "../../resources/fence.ts";
import { Image } from "../../resources/image.ts";
import { inlineVolumes } from "../../resources/inline-volumes.ts";
import { namedVolumes } from "../../resources/machine.ts";
import { Migration } from "../../resources/migration.ts";
import { Network } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { RESTART_REQUIRED, VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import type { Duration } from "../../runtime/clock.ts";
import { instancesByNode } from "../../runtime/indexes.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { type Context, type Outcome, reconciler, referencesTo, watch, whenGone } from "../../runtime/reconciler.ts";
import { afterBookings, booksOf } from "../books.ts";
import { migrationsIn, subjectOf } from "../migration/indexes.ts";
import { whenCardsChange } from "../network/addresses.ts";
import { inTurn } from "../turn.ts";
import { decide, runsOf } from "./decide.ts";
import { higherFirst, OUTRANKED } from "./priority.ts";
import { misstatesProtection, protectionOf } from "./protection.ts";
import { perform, type Rest, rest, type Step } from "./steps.ts";
import { summarize } from "./summary.ts";
import { userDataWatch } from "./user-data.ts";

/** A new VM is in the queue anyway, and one that is under way hears from its instance. */
const NEEDS_NO_WAKING = ["New", "Starting", "Stopping"];

const vmsByWaiting = indexBy(VirtualMachine, (vm) => {
  const { state, reason } = verdictOf(vm);
  const held = state !== "Ready" && !NEEDS_NO_WAKING.includes(reason);
  return held || findCondition(vm, RESTART_REQUIRED)?.status === "True" ? ["waiting"] : [];
});

const vmsByVolume = indexBy(VirtualMachine, (vm) =>
  [...inlineVolumes(vm).map(({ name }) => name), ...namedVolumes(vm)].map((name) =>
    keyOf({ namespace: vm.metadata.namespace, name }),
  ),
);

const thoseWaiting = (_changed: unknown, view: View) => [
  ...migrationsIn(view, "Pending").map(subjectOf),
  ...referencesTo(view.lookup(vmsByWaiting, "waiting").sort(higherFirst)),
];

const vmOf = ({ metadata, spec }: VirtualMachineInstance): Reference => ({
  namespace: metadata.namespace,
  name: spec.virtualMachine.name,
});

/** Enough for the most disks that a VM can have. It only guards against a decision that never comes to rest. */
const MOST_STEPS = 200;

/** Long enough for the VM that goes first to have had its pass. */
const YIELD: Duration = 250;

const FREES_NOTHING = { usage: undefined, checkResults: undefined, health: undefined };

/** A node reports its use every few seconds, which frees nothing. Nor does its health. */
const beyondUse = (now: Node | undefined, before: Node | undefined) =>
  !now ||
  !before ||
  !isDeepStrictEqual({ ...now.status, ...FREES_NOTHING }, { ...before.status, ...FREES_NOTHING }) ||
  now.metadata.generation !== before.metadata.generation;

/** A Migration can be seen before the edit of its VM that came ahead of it, and a refusal cannot be taken back. */
async function refusesTooSoon(step: Step, vm: VirtualMachine, { mirror }: Context): Promise<boolean> {
  if (step.step !== "ReportMigration") return false;
  if (step.migration.status.phase !== "Pending" || step.outcome.status?.phase !== "Failed") return false;
  const stored = await mirror.client.find(VirtualMachine, vm.metadata);
  return stored !== undefined && stored.metadata.generation > vm.metadata.generation;
}

/** Decides and writes in one turn, so that nobody takes the room in between. */
const takeStep = (vm: VirtualMachine, context: Context): Promise<Step> =>
  inTurn(context, async () => {
    const step = decide(vm, context.mirror, context.clock.now());
    if (await refusesTooSoon(step, vm, context)) return rest();
    if (step.step !== "Rest" && step.step !== "Release") await perform(step, context);
    return step;
  });

function outcomeAt(vm: VirtualMachine, rest: Rest, view: View): Outcome<VirtualMachine> {
  const outcome = summarize(vm, runsOf(vm, view)[0], rest, view);
  return {
    ...outcome,
    conditions: [...(outcome.conditions ?? []), protectionOf(vm, booksOf(view))],
    again: rest.obstacle?.reason === OUTRANKED ? YIELD : outcome.again,
  };
}

export const virtualMachines = reconciler({
  name: "virtual-machines",
  for: VirtualMachine,
  // One VM at a time, so that each decision sees the capacity, addresses and disks that the last one booked.
  concurrency: 1,
  reportsFailures: true,
  watches: [
    watch(VirtualMachineInstance, (instance) => [vmOf(instance)]),
    watch(
      VirtualMachineInstance,
      thoseWaiting,
      (now, before) => !now || (!!before && now.metadata.generation !== before.metadata.generation),
    ),
    // A VM that gives up an address may be what another waits for.
    watch(
      VirtualMachine,
      thoseWaiting,
      (now, before) => whenGone(now) || (!!before?.status.interfaces && whenCardsChange(now, before)),
    ),
    userDataWatch,
    watch(Migration, (migration) => [subjectOf(migration)]),
    watch(Node, (_node, view) => migrationsIn(view, "Preparing", "Copying").map(subjectOf)),
    watch(Volume, (volume, view) => [
      ...referencesTo(view.lookup(vmsByVolume, keyOf(volume.metadata))),
      ...ownersOf(volume).map(({ name }) => ({ namespace: volume.metadata.namespace, name })),
    ]),
    watch(
      Node,
      ({ metadata }, view) => view.lookup(instancesByNode, metadata.name).map(vmOf),
      (now, before) => !now || !before || !isDeepStrictEqual(verdictOf(now), verdictOf(before)),
    ),
    watch(Node, thoseWaiting, beyondUse),
    watch(Cluster, thoseWaiting, (now, before) => now?.metadata.generation !== before?.metadata.generation),
    ...[Image, Pool, Snapshot, Network, Namespace].map((kind) => ({ kind, affects: thoseWaiting })),
  ],
  reads: [...bookedKinds, Fence],
  listen(context, enqueue) {
    const { mirror } = context;
    afterBookings(context, (opened) => {
      if (opened) enqueue(thoseWaiting(undefined, mirror));
      enqueue(referencesTo(mirror.all(VirtualMachine).filter((vm) => misstatesProtection(vm, booksOf(mirror)))));
    });
  },
  async reconcile(vm, context) {
    const { mirror, events } = context;
    for (let count = 0; count < MOST_STEPS; count++) {
      const step = await takeStep(vm, context);
      if (step.step === "Release") return { release: CLEANUP };
      if (step.step === "Rest") return outcomeAt(vm, step, mirror);
      if (step.step === "KeepVolume") {
        const { name } = step.volume.metadata;
        const message = `Volume ${name} is no longer an inline disk. It stays, with its data, until it is deleted by name`;
        events.record(vm, { type: "Normal", reason: "VolumeKept", message });
      }
    }
    return { again: 0 };
  },
});
