import { isDeepStrictEqual } from "node:util";
import { conditionsOf, mergeConditions, type Reconciled, verdictOf } from "../resources/definition/conditions.ts";
import type { Kind } from "../resources/definition/kind.ts";
import type { Resource } from "../resources/definition/metadata.ts";
import { timestamp } from "../resources/values/duration.ts";
import type { Context, Outcome } from "./reconciler.ts";

/** The status that an outcome leads to. */
export function statusAfter(object: Reconciled, outcome: Outcome<Reconciled>, now: string): Reconciled["status"] {
  const { verdict, status, conditions = [] } = outcome;
  const { generation } = object.metadata;
  const next = { ...object.status, ...(verdict && { observedGeneration: generation }), ...status };
  const updates = [...(verdict ? conditionsOf(verdict) : []), ...conditions];
  if (updates.length > 0) next.conditions = mergeConditions(next.conditions ?? [], updates, generation, now);
  // As it will come back from the server: without the fields that are undefined.
  return JSON.parse(JSON.stringify(next));
}

/** The one place where a reconciler's findings are written. A settled object is not written at all. */
export async function recordOutcome(kind: Kind, object: Resource, outcome: Outcome<Reconciled>, context: Context) {
  const { mirror, events, clock } = context;
  const { verdict, release } = outcome;
  if (release) {
    const { finalizers = [] } = object.metadata;
    const metadata = { ...object.metadata, finalizers: finalizers.filter((name) => name !== release) };
    if (finalizers.includes(release)) await mirror.update(kind, { ...object, metadata });
    return;
  }
  if (!verdict && !outcome.status && !outcome.conditions) return;

  const before = object as Reconciled;
  const after = { ...before, status: statusAfter(before, outcome, timestamp(clock.now())) };
  if (isDeepStrictEqual(after.status, before.status)) return;
  await mirror.updateStatus(kind, after);
  if (verdict && verdict.reason !== verdictOf(before).reason) {
    const { state, reason, message } = verdict;
    events.record(object, { type: state === "Stalled" ? "Warning" : "Normal", reason, message: message || reason });
  }
}
