import type { SyncError } from "../../resources/git-sync.ts";
import { mapAtOnce } from "../../runtime/at-once.ts";
import { Inventory, LEFT, UNSETTLED } from "../../runtime/git-sync/inventory.ts";
import { type Deletion, deletions, type Stored } from "../../runtime/git-sync/pruning.ts";
import { applyAll, deleteAll, forbiddenDeletions } from "./carry-out.ts";
import { type Attempt, examine, type Step, type Write } from "./examine.ts";
import { confirmed, type Hold } from "./holds.ts";
import { quotaErrors } from "./quota.ts";

export type Result = { inventory: Inventory; errors: SyncError[] } & (
  | { is: "Invalid" }
  | { is: "Acted"; steps: Step[]; holds: Hold[]; isApplied: boolean }
);

async function prunings(own: Stored[], { sync, commit, peers, mirror }: Attempt): Promise<Deletion[]> {
  if (!sync.spec.prune) return [];
  const claim = await peers.claimsOn(own.filter(({ id }) => !commit.objects.has(id)));
  return deletions(own, commit.objects, (kind) => mirror.all(kind), claim);
}

const holdsOf = (writes: Write[], leaving: Deletion[]): Hold[] => [
  ...writes.flatMap(({ declared, before, manifest, held }): Hold[] =>
    held ? [{ object: declared.id, action: "Apply", reason: held, live: before, manifest }] : [],
  ),
  ...leaving.flatMap(({ id, object, held }): Hold[] =>
    held ? [{ object: id, action: "Delete", reason: held, live: object }] : [],
  ),
];

/** An invalid commit changes no state, but adds its objects, so that no other sync prunes what has moved here. */
function withClaims(own: Stored[], { commit, inventory: old }: Attempt): Inventory {
  const inventory = new Inventory();
  for (const { id } of own) inventory.set(id, old.get(id) ?? LEFT);
  for (const id of commit.objects.keys()) inventory.set(id, (old.declares(id) && old.get(id)) || UNSETTLED);
  return inventory;
}

function beforeActing(own: Stored[], steps: Step[]): Inventory {
  const inventory = new Inventory();
  for (const { id } of own) inventory.set(id, LEFT);
  for (const step of steps) {
    const wasApplied = step.is === "AsDeclared" || step.is === "Drifted" || (step.is === "Write" && step.drift);
    inventory.set(step.declared.id, wasApplied ? step.declared.digest : UNSETTLED);
  }
  return inventory;
}

/** Checks the whole commit, has `record` store what it is about to touch, applies, and then prunes. */
export async function converge(
  own: Stored[],
  attempt: Attempt,
  record: (inventory: Inventory, isConfirmed: boolean) => Promise<void>,
): Promise<Result> {
  const { sync, commit, mirror, events } = attempt;
  const steps = await mapAtOnce([...commit.objects.values()], (declared) => examine(declared, attempt));
  const writes = steps.filter((step) => step.is === "Write");
  const leaving = await prunings(own, attempt);
  const faults = [
    ...steps.flatMap((step) => (step.is === "Refused" ? step.errors : [])),
    ...quotaErrors(writes, mirror),
    ...(await forbiddenDeletions(leaving, attempt)),
  ];
  if (faults.length > 0) return { is: "Invalid", errors: faults, inventory: withClaims(own, attempt) };

  const holds = holdsOf(writes, leaving);
  const released = confirmed(holds, sync);
  const dueWrites = writes.filter(({ held, declared }) => !held || released.has(declared.id));
  const dueDeletions = leaving.filter(({ held, id }) => !held || released.has(id));
  const inventory = beforeActing(own, steps);
  // Putting drift right touches nothing that is not on record.
  if (released.size + dueDeletions.length > 0 || dueWrites.some(({ drift }) => !drift)) {
    await record(inventory, released.size > 0);
  }

  const done = new Set<string>();
  const errors = await applyAll(dueWrites, attempt, ({ declared: { id, digest }, drift, held }) => {
    inventory.set(id, digest);
    done.add(id);
    if (held) events.record(sync, { type: "Normal", reason: "Confirmed", message: `applied ${id}: ${held}` });
    if (drift) events.record(sync, { type: "Warning", reason: "DriftCorrected", message: `${id}: ${drift}` });
  });
  const isApplied = done.size === writes.length && !steps.some(({ is }) => is === "Deleting");
  if (errors.length === 0) {
    // What was judged before a long apply may have gained data or an heir since.
    const again = dueDeletions.length > 0 && done.size > 0 ? await prunings(own, attempt) : leaving;
    const reasons = new Map(again.map(({ id, held }) => [id, held]));
    if (dueDeletions.some(({ id, held }) => reasons.get(id) !== held))
      throw new Error("what is to be pruned has changed");
    errors.push(...(await deleteAll(dueDeletions, attempt)));
    const failed = new Set(errors.map(({ object }) => object));
    for (const { id } of dueDeletions) if (!failed.has(id)) done.add(id);
  }
  return { is: "Acted", steps, holds: holds.filter(({ object }) => !done.has(object)), isApplied, inventory, errors };
}
