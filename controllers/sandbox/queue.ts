import { bookedKinds } from "../../placement/books.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import { ResourceQuota } from "../../resources/core/resource-quota.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { Image } from "../../resources/image.ts";
import { digest } from "../../resources/inline-volumes.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import { Sandbox } from "../../resources/sandbox.ts";
import { SandboxClass } from "../../resources/sandbox-class.ts";
import { isSandboxVm, SandboxMachine } from "../../resources/sandbox-machine.ts";
import { countedKinds } from "../../resources/usage.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { backOff, minutes, seconds } from "../../runtime/clock.ts";
import { recordOutcome } from "../../runtime/outcome.ts";
import { type Context, reconciler, watch, whenChanges } from "../../runtime/reconciler.ts";
import { afterBookings } from "../books.ts";
import { inTurn } from "../turn.ts";
import { isWarm, waitingIn } from "./indexes.ts";
import { isUp, setbackKey } from "./pool.ts";
import { decideRound, type Memory, type Write } from "./round.ts";

/** Making a machine keeps a node busy, so a job that has just taken a warm one gets this head start. */
const HEAD_START = seconds(2);
/** So many reasons are written before the queue looks again for someone to serve. */
const MOST_REPORTS = 20;

const QUEUE = [{ name: CLUSTER_NAME }];

/** The one queue of all Sandboxes, and all warm pools, which get what room is left. */
export function sandboxQueue(unique: () => string) {
  const memory: Memory = { servedAt: new Map(), setbacks: new Map(), growsAt: 0 };

  async function perform(write: Write, context: Context): Promise<void> {
    const { mirror, clock } = context;
    switch (write.step) {
      case "Create":
        return void (await mirror.create(SandboxMachine, write.plan));
      case "Lease":
        await mirror.update(SandboxMachine, write.machine);
        memory.growsAt = clock.now() + HEAD_START;
        return;
      case "Confirm":
        memory.servedAt.set(write.sandbox.metadata.namespace ?? "", clock.now());
        return recordOutcome(Sandbox, write.sandbox, write.outcome, context).catch(async (error) => {
          // Something else has taken the quota meanwhile. The machine has had the metadata, so nobody else gets it.
          if (isApiError(error, "Forbidden")) await mirror.delete(SandboxMachine, write.machine);
          throw error;
        });
      case "Delete": {
        await mirror.delete(SandboxMachine, write.machine);
        if (!write.failure) return;
        const key = setbackKey(write.machine.spec.class);
        const count = (memory.setbacks.get(key)?.count ?? 0) + 1;
        const until = clock.now() + backOff(count, seconds(5), minutes(5));
        memory.setbacks.set(key, { count, until, message: write.failure });
      }
    }
  }

  const takeStep = (context: Context) =>
    inTurn(context, async () => {
      const step = decideRound(context.mirror, memory, `sandbox-${digest(unique()).slice(0, 12)}`, context.clock.now());
      if (step.step !== "Rest") await perform(step, context);
      return step;
    });

  return reconciler({
    name: "sandbox-queue",
    for: Cluster,
    reads: [...bookedKinds, ...countedKinds],
    watches: [
      ...([Sandbox, SandboxClass, SandboxMachine, ResourceQuota, Namespace, Image, Pool] as Kind[]).map((kind) =>
        watch(kind, () => QUEUE),
      ),
      watch(VirtualMachine, (vm) => (isSandboxVm(vm) ? QUEUE : [])),
      watch(
        Node,
        () => QUEUE,
        whenChanges(({ spec, status }) => [spec, status.sandboxDrivers, status.bar]),
      ),
    ],
    listen(context, enqueue) {
      afterBookings(context, () => enqueue(QUEUE));
      context.mirror.informer(SandboxMachine).onChange((machine, before) => {
        if (machine && before && isUp(machine) && !isUp(before)) memory.setbacks.delete(setbackKey(machine.spec.class));
      });
    },
    async reconcile(_cluster, context) {
      const { mirror, clock } = context;
      const isIdle = mirror.all(SandboxClass).length + waitingIn(mirror).length === 0;
      if (isIdle && !mirror.all(SandboxMachine).some(isWarm)) return {};
      let step = await takeStep(context);
      while (step.step !== "Rest") step = await takeStep(context);

      const reports = [
        ...step.sandboxes.map(([object, outcome]) => ({ kind: Sandbox as Kind, object, outcome })),
        ...step.classes.map(([object, outcome]) => ({ kind: SandboxClass as Kind, object, outcome })),
      ];
      let written = 0;
      for (const { kind, object, outcome } of reports) {
        await recordOutcome(kind, object, outcome, context);
        if (mirror.get(kind, object.metadata) !== object && ++written >= MOST_REPORTS) return { again: 0 };
      }
      const pauses = [memory.growsAt, ...[...memory.setbacks.values()].map(({ until }) => until)]
        .map((instant) => instant - clock.now())
        .filter((pause) => pause > -seconds(1));
      return { again: Math.max(Math.min(minutes(1), ...pauses), 100) };
    },
  });
}
