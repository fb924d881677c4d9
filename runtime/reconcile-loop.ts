import { setMaxListeners } from "node:events";
import { Gauge, Histogram } from "prom-client";
import { NOT_LEADER } from "../resources/core/lease.ts";
import { conditionsOf, waiting } from "../resources/definition/conditions.ts";
import type { Kind } from "../resources/definition/kind.ts";
import type { Resource } from "../resources/definition/metadata.ts";
import { keyOf, type Reference } from "../resources/definition/metadata.ts";
import { isApiError } from "./api-error.ts";
import type { Client, Selection } from "./client.ts";
import { aborted, type Clock, type Duration } from "./clock.ts";
import { messageOf } from "./errors.ts";
import { EventRecorder } from "./events.ts";
import type { Log } from "./log.ts";
import type { Metrics } from "./metrics.ts";
import { Mirror } from "./mirror.ts";
import { recordOutcome } from "./outcome.ts";
import type { Context, Reconciler } from "./reconciler.ts";
import { WorkQueue } from "./work-queue.ts";

export interface LoopOptions<C> {
  /** Names the source of events. */
  component: string;
  mirror: Mirror;
  clock: Clock;
  log: Log;
  metrics: Metrics;
  signal: AbortSignal;
  /** What the reconcilers need beyond the common context. */
  extras: C;
}

/** A mirror of the kinds that these reconcilers declare. `selections` narrows what is mirrored of a kind. */
export function mirrorFor<C>(
  reconcilers: Reconciler<Resource, C>[],
  world: { client: Client; clock: Clock; log: Log },
  selections?: Map<Kind, Selection>,
): Mirror {
  const kinds = reconcilers.flatMap((one) => [
    one.for,
    ...(one.reads ?? []),
    ...(one.watches ?? []).map(({ kind }) => kind),
  ]);
  return new Mirror(new Map(kinds.map((kind) => [kind, selections?.get(kind) ?? {}])), world);
}

const PASSES = "skerry_reconcile_seconds";
const DEPTH = "skerry_reconcile_queue_depth";

/** Runs reconcilers over one shared mirror until `signal` aborts. None runs while any informer is behind. */
export async function runReconcilers<C>(
  reconcilers: Reconciler<Resource, C>[],
  options: LoopOptions<C>,
): Promise<void> {
  const { mirror, clock, log, metrics, signal, extras } = options;
  setMaxListeners(0, signal);
  const context = {
    mirror,
    events: new EventRecorder({ ...options, client: mirror.client }),
    clock,
    log,
    signal,
    ...extras,
  };

  const passes = new Histogram({
    name: PASSES,
    help: "How long passes take.",
    labelNames: ["reconciler", "result"],
    buckets: [0.005, 0.05, 0.5, 5, 50],
    registers: [metrics],
  });
  const queues = new Map(reconcilers.map((one) => [one.name, startQueue(one, context, passes)]));
  new Gauge({
    name: DEPTH,
    help: "Objects that wait for a pass.",
    labelNames: ["reconciler"],
    registers: [metrics],
    collect() {
      for (const [reconciler, queue] of queues) this.set({ reconciler }, queue.depth);
    },
  });

  await Promise.all([mirror.run(signal), aborted(signal)]);
  await Promise.all([...queues.values()].map((queue) => queue.close()));
  for (const name of [PASSES, DEPTH]) metrics.removeSingleMetric(name);
}

function startQueue<C>(reconciler: Reconciler<Resource, C>, context: Context & C, passes: Histogram): WorkQueue {
  const { mirror, clock, signal } = context;
  const queue = new WorkQueue(clock, reconciler.concurrency ?? 1, async (key) => {
    await mirror.whenSynced(signal);
    if (signal.aborted) return undefined;
    const began = clock.elapsed();
    let result = "failed";
    try {
      const again = await pass(reconciler, referenceOf(key), context);
      result = "done";
      return again;
    } finally {
      passes.observe({ reconciler: reconciler.name, result }, (clock.elapsed() - began) / 1000);
    }
  });

  const enqueue = (references: Reference[]) => {
    for (const reference of references) queue.add(keyOf(reference));
  };
  mirror.informer(reconciler.for).onChange((current, previous) => {
    const changed = current ?? previous;
    if (changed) enqueue([changed.metadata]);
  });
  for (const { kind, affects, when } of reconciler.watches ?? []) {
    mirror.informer(kind).onChange((...versions) => {
      if (when && !when(...versions)) return;
      for (const version of versions) if (version) enqueue(affects(version, mirror));
    });
  }
  reconciler.listen?.(context, enqueue);
  return queue;
}

function referenceOf(key: string): Reference {
  const slash = key.indexOf("/");
  return { namespace: key.slice(0, Math.max(slash, 0)), name: key.slice(slash + 1) };
}

async function pass<C>(
  reconciler: Reconciler<Resource, C>,
  reference: Reference,
  context: Context & C,
): Promise<Duration | undefined> {
  const object = context.mirror.get(reconciler.for, reference);
  try {
    if (!object) {
      await reconciler.absent?.(reference, context);
      return undefined;
    }
    const outcome = await reconciler.reconcile(object, context);
    await recordOutcome(reconciler.for, object, outcome, context);
    return outcome.again;
  } catch (error) {
    // These only say that the mirror was a moment behind, or that this process is on its way out.
    if (context.signal.aborted || isApiError(error, "Conflict", "NotFound", "AlreadyExists", NOT_LEADER)) throw error;
    context.log.warn(messageOf(error), { reconciler: reconciler.name, object: keyOf(reference) });
    if (object && reconciler.reportsFailures) {
      const conditions = conditionsOf(waiting("Retrying", messageOf(error)));
      await recordOutcome(reconciler.for, object, { conditions }, context);
    }
    throw error;
  }
}
