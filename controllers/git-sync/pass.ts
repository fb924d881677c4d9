import { ServiceAccount } from "../../resources/core/service-account.ts";
import { ready, stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { keyOf } from "../../resources/definition/metadata.ts";
import { DEFAULT_ACCOUNT, GitSync, type SyncError } from "../../resources/git-sync.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { sleep } from "../../runtime/clock.ts";
import { Inventory } from "../../runtime/git-sync/inventory.ts";
import { syncOf } from "../../runtime/git-sync/marks.ts";
import { peersOf } from "../../runtime/git-sync/peers.ts";
import { ownObjects, type Stored, syncedKinds } from "../../runtime/git-sync/pruning.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { recordOutcome } from "../../runtime/outcome.ts";
import type { Context, Outcome } from "../../runtime/reconciler.ts";
import { actingFor } from "./account.ts";
import type { Commit } from "./commits.ts";
import { converge } from "./converge.ts";
import { foresight } from "./foresight.ts";
import { firstOf, healthOf, listedErrors, listing, notSynced, summarize } from "./summary.ts";

const bySync = new Map(syncedKinds.map((kind) => [kind, indexBy(kind, (object) => [syncOf(object)])]));

const objectsOf = (sync: GitSync, view: View): Stored[] =>
  ownObjects(sync, (kind) => {
    const index = bySync.get(kind);
    return index ? view.lookup(index, keyOf(sync.metadata)) : [];
  });

/** Writes what a pass has found over the latest version, since a pass is long and a webhook may write meanwhile. */
export async function report(sync: GitSync, outcome: Outcome<GitSync>, context: Context): Promise<void> {
  for (;;) {
    context.signal.throwIfAborted();
    const latest = context.mirror.get(GitSync, sync.metadata);
    if (latest?.metadata.uid !== sync.metadata.uid) throw new Error("the GitSync was deleted");
    const judged = { ...latest, metadata: { ...latest.metadata, generation: sync.metadata.generation } };
    try {
      return await recordOutcome(GitSync, judged, outcome, context);
    } catch (error) {
      if (!isApiError(error, "Conflict")) throw error;
      await sleep(context.clock, 25, context.signal);
    }
  }
}

/** The health of what earlier commits have made, for when there is no good commit to go by. */
export function standing(sync: GitSync, view: View): Outcome<GitSync> {
  const inventory = Inventory.of(sync);
  const drifts = new Map(sync.status.objects?.map(({ object, drift }) => [object, drift]));
  const objects = objectsOf(sync, view)
    .filter(({ id }) => inventory.declares(id))
    .map(({ id, object }) => healthOf(id, object, sync, drifts.get(id)));
  const { status, condition } = listing(objects, sync.status.counts?.held ?? 0);
  return { status, conditions: [condition] };
}

export const suspended = (sync: GitSync, view: View): Outcome<GitSync> => ({
  ...standing(sync, view),
  verdict: ready("Suspended", "it fetches and applies nothing until spec.suspend is false"),
});

export function failed(
  verdict: Verdict,
  sync: GitSync,
  view: View,
  more?: Outcome<GitSync>["status"],
): Outcome<GitSync> {
  const { status, conditions = [] } = standing(sync, view);
  return {
    verdict,
    conditions: [notSynced(verdict), ...conditions],
    status: { ...status, errors: undefined, ...more },
  };
}

/** Bindings outlast their account, whose deletion must end its syncs as it ends its tokens. */
export function missingAccount({ metadata: { namespace }, spec }: GitSync, view: View): Verdict | undefined {
  const name = spec.serviceAccountName;
  if (name === DEFAULT_ACCOUNT || view.get(ServiceAccount, { namespace, name })) return undefined;
  return stalled("NoAccount", `namespace ${namespace} has no ServiceAccount ${name}; create it, and bind a role to it`);
}

export interface Ending {
  outcome: Outcome<GitSync>;
  hasFailed: boolean;
  /** It waits for objects that do not bear its mark, and so hears nothing of them. */
  polls?: boolean;
}

/** Makes the cluster match a commit, as far as that is safe. */
export async function follow(
  sync: GitSync,
  commit: Commit,
  matched: Map<string, string>,
  context: Context,
): Promise<Ending> {
  const { mirror, signal } = context;
  const attemptedRevision = commit.id;
  function invalid(errors: SyncError[], inventory = Inventory.of(sync)): Ending {
    const verdict = stalled("Invalid", `nothing of commit ${commit.id.slice(0, 12)} is applied: ${firstOf(errors)}`);
    const status = { attemptedRevision, errors: listedErrors(errors), inventory: inventory.toString() || undefined };
    // What was held belongs to an earlier commit, and this one may have put it back.
    const unheld = { ...sync, status: { ...sync.status, counts: undefined } };
    return {
      outcome: failed(verdict, unheld, mirror, { ...status, held: undefined, confirmation: undefined }),
      hasFailed: true,
    };
  }
  if (commit.errors.length > 0) return invalid(commit.errors);

  for (const id of matched.keys()) if (!commit.objects.has(id)) matched.delete(id);
  const account = actingFor(sync, context);
  const attempt = {
    ...context,
    sync,
    commit,
    matched,
    inventory: Inventory.of(sync),
    account,
    isForeseeable: foresight(commit, account, mirror),
    peers: peersOf(sync, commit, mirror, signal),
  };
  const result = await converge(objectsOf(sync, mirror), attempt, (inventory, isConfirmed) => {
    const verdict = waiting("Applying", `applying commit ${commit.id.slice(0, 12)}`);
    // A confirmation is used up here, so that it cannot strike again whatever becomes of this pass.
    const status = {
      attemptedRevision,
      inventory: inventory.toString(),
      errors: undefined,
      ...(isConfirmed && { confirmation: undefined }),
    };
    return report(sync, { verdict, conditions: [notSynced(verdict)], status }, context);
  });
  if (result.is === "Invalid") return invalid(result.errors, result.inventory);
  return {
    outcome: summarize(result, mirror.get(GitSync, sync.metadata) ?? sync, commit, mirror),
    hasFailed: result.errors.length > 0,
    polls: result.steps.some(({ is }) => is === "Shared" || is === "Deleting"),
  };
}
