import { applyStages } from "../../resources/apply-order.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import { isDeleting, ownersOf } from "../../resources/definition/metadata.ts";
import type { SyncError } from "../../resources/git-sync.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { mapAtOnce } from "../../runtime/at-once.ts";
import { type Deletion, syncedKinds } from "../../runtime/git-sync/pruning.ts";
import { errorsOf, refusalIn } from "../../runtime/writes/trial.ts";
import { APPLY, type Attempt, matchOf, type Write } from "./examine.ts";

/** Applies stage by stage, and tells `done` of each write. It stops after a stage with a refusal, and returns those. */
export async function applyAll(writes: Write[], attempt: Attempt, done: (write: Write) => void): Promise<SyncError[]> {
  const { account, mirror, matched } = attempt;
  async function apply(write: Write): Promise<[Write, ApiError][]> {
    const { declared, manifest } = write;
    const stored = await account.apply(declared.kind, manifest, APPLY).catch(refusalIn);
    if (stored instanceof ApiError) return [[write, stored]];
    mirror.informer(declared.kind).remember(stored);
    matched.set(declared.id, matchOf(declared, stored));
    done(write);
    return [];
  }

  for (const stage of applyStages(writes.map((write) => ({ kind: write.declared.kind, write })))) {
    // One write may need the room that another of its stage gives back, so they are tried while any gets through.
    for (let left = stage.map(({ write }) => write); left.length > 0; ) {
      const refused = (await mapAtOnce(left, apply)).flat();
      if (refused.length === left.length) return refused.flatMap(([write, why]) => errorsOf(write.declared, why));
      left = refused.map(([write]) => write);
    }
  }
  return [];
}

/** The deletions that the account has no right to. Other refusals may be lifted by the rest of the commit. */
export async function forbiddenDeletions(deletions: Deletion[], { account }: Attempt): Promise<SyncError[]> {
  const errors = await mapAtOnce(deletions, async ({ id, kind, object }) => {
    const answer = await account.delete(kind, object.metadata, { dryRun: ["All"] }).catch(refusalIn);
    const lacksRight = answer instanceof ApiError && answer.message.includes("cannot delete resource");
    return lacksRight ? [{ object: id, message: `it cannot be pruned: ${answer.message}` }] : [];
  });
  return errors.flat();
}

/** The mirror may lack what has only just been put into a namespace, so the server is asked. */
async function isEmptied(namespace: string, { mirror: { client } }: Attempt): Promise<boolean> {
  const lists = await Promise.all(
    syncedKinds.flatMap((kind) => (kind.namespaced ? client.list(kind, { namespace }) : [])),
  );
  return lists.every(({ items }) => items.every((one) => isDeleting(one) || ownersOf(one).length > 0));
}

/** Deletes in the reverse order of applying, and each object only as it was judged. */
export async function deleteAll(deletions: Deletion[], attempt: Attempt): Promise<SyncError[]> {
  const { account, mirror, events, sync } = attempt;
  async function remove({ id, kind, object: { metadata }, held }: Deletion): Promise<SyncError[]> {
    if (kind === Namespace && !held && !(await isEmptied(metadata.name, attempt))) {
      return [{ object: id, message: "it is not pruned while it still holds objects" }];
    }
    const { uid, resourceVersion } = metadata;
    // A confirmation is for the object, whatever its status has come to say since.
    const preconditions = held ? { uid } : { uid, resourceVersion };
    const answer = await account.delete(kind, metadata, { preconditions }).catch(refusalIn);
    if (answer instanceof ApiError) {
      if (answer.reason === "Conflict") throw answer;
      return answer.reason === "NotFound" ? [] : [{ object: id, message: `it cannot be pruned: ${answer.message}` }];
    }
    if (answer) mirror.informer(kind).remember(answer);
    if (held) events.record(sync, { type: "Normal", reason: "Confirmed", message: `deleted ${id}: ${held}` });
    return [];
  }

  const errors: SyncError[] = [];
  for (const stage of applyStages(deletions).reverse()) errors.push(...(await mapAtOnce(stage, remove)).flat());
  return errors;
}
