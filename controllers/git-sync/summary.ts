import {
  type Condition,
  isCurrent,
  type Reconciled,
  ready,
  stalled,
  type Verdict,
  verdictOf,
  waiting,
} from "../../resources/definition/conditions.ts";
import { isDeleting, type Resource } from "../../resources/definition/metadata.ts";
import {
  DRIFTED,
  errorText,
  type GitSync,
  LISTED,
  SYNCED,
  type SyncError,
  type SyncedObject,
} from "../../resources/git-sync.ts";
import { some } from "../../resources/values/lists.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Outcome } from "../../runtime/reconciler.ts";
import type { Commit } from "./commits.ts";
import type { Result } from "./converge.ts";
import { confirmationOf } from "./holds.ts";

const cut = (text: string, most = 200) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

const isReconciled = (object: Resource): object is Reconciled =>
  "observedGeneration" in (Reflect.get(object, "status") ?? {});

export function healthOf(id: string, live: Resource | undefined, sync: GitSync, drift?: string): SyncedObject {
  const entry = (health: SyncedObject["health"], message?: string) => ({
    object: id,
    health,
    message: message ? cut(message) : undefined,
    drift: drift && cut(drift),
  });
  if (!live) return entry("Missing");
  if (isDeleting(live)) return entry("Reconciling", "it is being deleted");
  // A sync that declares itself would otherwise wait for itself.
  if (!isReconciled(live) || live.metadata.uid === sync.metadata.uid) return entry("Ready");
  if (!isCurrent(live)) return entry("Reconciling", "Skerry has not acted on its latest change yet");
  const { state, reason, message } = verdictOf(live);
  return state === "Ready" ? entry(state) : entry(state, message || reason);
}

const needsAttention = ({ health, drift }: SyncedObject) => health !== "Ready" || drift !== undefined;

/** The parts of a status that list objects. */
export function listing(objects: SyncedObject[], held: number) {
  const drifted = objects.filter(({ drift }) => drift).map(({ object }) => object);
  const listed = objects.length > LISTED.objects ? objects.filter(needsAttention) : objects;
  const healthy = objects.filter(({ health }) => health === "Ready");
  const condition: Condition =
    drifted.length > 0
      ? { type: DRIFTED, status: "True", reason: "ChangedByOthers", message: `not as declared: ${some(drifted)}` }
      : { type: DRIFTED, status: "False", reason: "AsDeclared", message: "" };
  return {
    status: {
      objects: listed.toSorted((a, b) => (a.object < b.object ? -1 : 1)).slice(0, LISTED.objects),
      counts: { objects: objects.length, ready: healthy.length, drifted: drifted.length, held },
    },
    condition,
  };
}

export const notSynced = ({ reason, message }: Verdict): Condition => ({
  type: SYNCED,
  status: "False",
  reason,
  message,
});

export const listedErrors = (errors: SyncError[]): SyncError[] | undefined =>
  errors.length > 0
    ? errors.slice(0, LISTED.errors).map((one) => ({ ...one, message: cut(one.message, 1000) }))
    : undefined;

export function firstOf(errors: SyncError[]): string {
  const text = cut(errors.slice(0, 1).map(errorText).join(), 1000);
  return errors.length > 1 ? `${text} (and ${errors.length - 1} more in status.errors)` : text;
}

type Acted = Extract<Result, { is: "Acted" }>;

/** Why the cluster is not as the commit declares it, whatever its objects' health. */
function obstacleIn({ errors, holds, steps }: Acted, { metadata, spec }: GitSync): Verdict | undefined {
  if (errors.length > 0) return stalled("Refused", firstOf(errors));
  if (holds.length > 0) {
    const command = `kubectl skerry sync ${metadata.name} -n ${metadata.namespace}`;
    return stalled(
      "Held",
      `changes to ${some(holds.map(({ object }) => object))} wait to be confirmed; see: ${command}`,
    );
  }
  for (const step of steps) {
    const { id } = step.declared;
    if (step.is === "Deleting") return waiting("AwaitingDeletion", `${id} is being deleted, and is then made again`);
    if (step.is !== "Drifted" || !step.stuck || spec.drift === "Report") continue;
    return stalled("DriftStuck", `${id} was changed, and ${cut(step.drift, 1000)}`);
  }
  return undefined;
}

function healthVerdict(objects: SyncedObject[], commit: Commit): Verdict {
  // One that was deleted by hand under `drift: Report` is not on its way.
  const unready = objects.filter(({ health, drift }) => health !== "Ready" && !(health === "Missing" && drift));
  const worst = unready.find(({ health }) => health === "Stalled") ?? unready[0];
  if (!worst) return ready("Synced", `commit ${commit.id.slice(0, 12)} is applied`);
  const message = `${worst.object}: ${worst.message ?? "it is missing"}`;
  const all = unready.length > 1 ? `${message} (and ${unready.length - 1} more are not Ready)` : message;
  return worst.health === "Stalled" ? stalled("Unhealthy", all) : waiting("Progressing", all);
}

/** The status after a valid commit has been acted on. */
export function summarize(result: Acted, sync: GitSync, commit: Commit, view: View): Outcome<GitSync> {
  const { steps, holds, errors, isApplied, inventory } = result;
  const objects = steps.map((step) => {
    const { id, kind } = step.declared;
    return healthOf(id, view.get(kind, step.declared), sync, step.is === "Drifted" ? step.drift : undefined);
  });
  const { status, condition } = listing(objects, holds.length);
  const obstacle = obstacleIn(result, sync);
  const held = holds
    .slice(0, LISTED.held)
    .map(({ object, action, reason }) => ({ object, action, reason: cut(reason, 1000) }));
  const isAllHeld = steps.length === 0 && holds.length > 0;
  return {
    verdict: obstacle ?? healthVerdict(objects, commit),
    conditions: [
      obstacle ? notSynced(obstacle) : { type: SYNCED, status: "True", reason: "Applied", message: "" },
      condition,
    ],
    status: {
      ...status,
      ...(isApplied && errors.length === 0 && !isAllHeld && { revision: commit.id }),
      attemptedRevision: commit.id,
      errors: listedErrors(errors),
      held: held.length > 0 ? held : undefined,
      confirmation: confirmationOf(holds, sync),
      inventory: inventory.toString() || undefined,
    },
  };
}
