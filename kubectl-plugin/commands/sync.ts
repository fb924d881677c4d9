import { randomUUID } from "node:crypto";
import { findCondition, isCurrent, isReady, verdictOf } from "../../resources/definition/conditions.ts";
import { CONFIRM, errorText, GitSync, isSynced, SYNC_REQUEST, SYNCED } from "../../resources/git-sync.ts";
import { type Duration, minutes } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import { withProgress } from "../progress.ts";
import type { Session } from "../session.ts";

interface Options {
  healthy?: boolean;
  confirm?: string;
  only?: string[];
  timeout?: Duration;
}

export async function run({ client, namespace, clock }: Session, name: string, options: Options): Promise<void> {
  const { healthy, confirm, only = [], timeout = minutes(10) } = options;
  const before = await client.get(GitSync, { namespace, name });
  checkRequest(before, options);
  const annotations = { [SYNC_REQUEST]: randomUUID(), ...(confirm && { [CONFIRM]: [confirm, ...only].join(" ") }) };
  const asked = await client.patch(GitSync, before.metadata, { metadata: { annotations } });

  const sync = await withProgress(name, (show) => {
    let isAnswered = false;
    function hasEnded(now: GitSync): boolean {
      // Another API server may not have seen the request yet.
      if (Number(now.metadata.resourceVersion) < Number(asked.metadata.resourceVersion)) return false;
      checkRequest(now, {});
      // A later request, as from a webhook, takes this one's place.
      isAnswered ||= now.status.handledRequest === now.metadata.annotations?.[SYNC_REQUEST];
      const { state, message } = verdictOf(now);
      const hasOutcome = state === "Stalled" || (healthy ? isReady(now) : isSynced(now));
      if (isAnswered && isCurrent(now) && hasOutcome) return true;
      if (state === "Reconciling") show(message);
      return false;
    }
    return waitFor(client, GitSync, before.metadata, hasEnded, { timeout, clock });
  });

  const { revision, counts, objects = [] } = sync.status;
  for (const { object, drift } of objects) if (drift) console.error(`${object} has drifted: ${drift}`);
  if (!isSynced(sync)) throw new Error(obstacleOf(sync));
  if (healthy && !isReady(sync)) throw new Error(`${name}: ${verdictOf(sync).message}`);
  console.log(
    `gitsync.skerry.dev/${name} synced to ${revision}; ${counts?.ready} of ${counts?.objects} objects are Ready`,
  );
}

function checkRequest(sync: GitSync, { confirm, only = [] }: Options): void {
  const { metadata, spec, status } = sync;
  const { held = [], counts } = status;
  const refusal = (why: string) => new Error(`${metadata.name}: ${why}`);
  if (spec.suspend) throw refusal("it is suspended; set spec.suspend to false");
  if (!confirm && only.length > 0) throw refusal("--only goes with --confirm");
  if (!confirm) return;
  if (held.length === 0) throw refusal("nothing is held");
  if (confirm !== status.confirmation) throw refusal(`that code is not for what is held now.\n${heldIn(sync)}`);
  const unknown = counts?.held === held.length && only.find((id) => !held.some(({ object }) => object === id));
  if (unknown) throw refusal(`${unknown} is not held.\n${heldIn(sync)}`);
}

function heldIn({ metadata: { name, namespace }, status: { held = [], counts, confirmation } }: GitSync): string {
  const unlisted = (counts?.held ?? 0) - held.length;
  return [
    ...held.map(({ object, action, reason }) => `  ${action.toLowerCase()} ${object}: ${reason}`),
    ...(unlisted > 0 ? [`  and ${unlisted} more, which the code confirms too`] : []),
    "To keep things as they are, change the repository back. To go ahead:",
    `  kubectl skerry sync ${name} -n ${namespace} --confirm ${confirmation}`,
  ].join("\n");
}

function obstacleOf(sync: GitSync): string {
  const { metadata, status } = sync;
  const { reason, message } = findCondition(sync, SYNCED) ?? verdictOf(sync);
  if (reason === "Held") return `${metadata.name}: these changes wait to be confirmed:\n${heldIn(sync)}`;
  if (!status.errors) return `${metadata.name}: ${message}`;
  const extent = reason === "Invalid" ? "has errors, and nothing of it was applied" : "was applied only in part";
  const lines = status.errors.map(errorText);
  return [`${metadata.name}: commit ${status.attemptedRevision} ${extent}:`, ...lines].join("\n  ");
}
