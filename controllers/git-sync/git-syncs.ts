import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { Secret } from "../../resources/core/secret.ts";
import { ServiceAccount } from "../../resources/core/service-account.ts";
import { stalled, waiting } from "../../resources/definition/conditions.ts";
import { keyOf, type Reference } from "../../resources/definition/metadata.ts";
import { allowedHosts, CONFIRM, GitSync, SYNC_REQUEST, secretsOf } from "../../resources/git-sync.ts";
import { secondsOf } from "../../resources/values/duration.ts";
import { backOff, type Duration, seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { syncOf } from "../../runtime/git-sync/marks.ts";
import { syncedKinds } from "../../runtime/git-sync/pruning.ts";
import type { View } from "../../runtime/mirror.ts";
import { type Context, reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import { type Commit, commitReader, repositoryOf } from "./commits.ts";
import { type Ending, failed, follow, missingAccount, report, standing, suspended } from "./pass.ts";
import { SourceError } from "./source/index.ts";

/** What the leader keeps of a sync between passes. It is only a cache: a new leader fetches and examines afresh. */
interface Memory {
  /** All that a fetch depends on, and the annotations that have been acted on. */
  inputs: string;
  asked?: string;
  commit?: Commit;
  matched: Map<string, string>;
  failures: number;
  fetchAt: Duration;
  /** When to look at its objects again, once one has changed. */
  lookAt: Duration;
  /** Another sync has taken one of its objects since the last fetch began. */
  hasLost?: boolean;
  running?: AbortController;
}

const POLL = seconds(5);

/** A look takes time in proportion to the number of objects, so a large sync gathers changes for longer. */
const gathering = ({ commit }: Memory): Duration => Math.max(250, commit?.objects.size ?? 0);

const inputsOf = (sync: GitSync, view: View): string =>
  JSON.stringify([
    sync.metadata.uid,
    sync.metadata.generation,
    secretsOf(sync).map((name) => view.get(Secret, { ...sync.metadata, name })?.data),
    missingAccount(sync, view),
    allowedHosts(sync, view.get(Cluster, { name: CLUSTER_NAME })),
  ]);

export function gitSyncs() {
  const memories = new Map<string, Memory>();
  const latestCommit = commitReader();

  async function attempt(sync: GitSync, memory: Memory, fetches: boolean, context: Context): Promise<Ending> {
    const { mirror, signal, log } = context;
    if (sync.spec.suspend) return { outcome: suspended(sync, mirror), hasFailed: false };
    const lack = missingAccount(sync, mirror);
    if (lack) return { outcome: failed(lack, sync, mirror), hasFailed: true };
    try {
      if (fetches || !memory.commit) {
        memory.commit = await latestCommit(sync, repositoryOf(sync, mirror), memory.commit, signal);
        await mirror.whenSynced(signal);
      }
      return await follow(sync, memory.commit, memory.matched, context);
    } catch (error) {
      signal.throwIfAborted();
      const isSource = error instanceof SourceError;
      if (!isSource) log.warn(messageOf(error), { reconciler: "git-syncs", object: keyOf(sync.metadata) });
      const verdict = isSource ? stalled(error.reason, error.message) : waiting("Retrying", messageOf(error));
      return { outcome: failed(verdict, mirror.get(GitSync, sync.metadata) ?? sync, mirror), hasFailed: true };
    }
  }

  async function pass(sync: GitSync, memory: Memory, context: Context): Promise<void> {
    const { clock, mirror } = context;
    const { [SYNC_REQUEST]: request, [CONFIRM]: confirmation } = sync.metadata.annotations ?? {};
    const asked = JSON.stringify([request, confirmation]);
    const fetches = !!memory.hasLost || asked !== memory.asked || clock.elapsed() >= memory.fetchAt;
    if (!fetches && clock.elapsed() < memory.lookAt) return;
    memory.hasLost = false;
    memory.lookAt = Number.POSITIVE_INFINITY;
    if (!fetches && memory.failures > 0) return report(sync, standing(sync, mirror), context);

    const { outcome, hasFailed, polls } = await attempt(sync, memory, fetches, context);
    // After a passing fault the request is still open.
    const answers = !sync.spec.suspend && outcome.verdict?.reason !== "Retrying";
    await report(
      sync,
      { ...outcome, status: { ...outcome.status, ...(answers && { handledRequest: request }) } },
      context,
    );

    const interval = seconds(secondsOf(sync.spec.interval));
    memory.asked = asked;
    memory.failures = hasFailed ? memory.failures + 1 : 0;
    if (hasFailed) memory.fetchAt = clock.elapsed() + backOff(memory.failures, seconds(1), interval);
    else if (fetches) memory.fetchAt = clock.elapsed() + interval;
    if (polls) memory.lookAt = Math.min(memory.lookAt, clock.elapsed() + POLL);
  }

  const inNamespaceOf = ({ metadata }: { metadata: Reference }, view: View) =>
    referencesTo(view.all(GitSync).filter((sync) => sync.metadata.namespace === metadata.namespace));

  return reconciler({
    name: "git-syncs",
    for: GitSync,
    reads: [...syncedKinds],
    watches: [
      watch(Secret, inNamespaceOf),
      watch(ServiceAccount, inNamespaceOf),
      watch(
        Cluster,
        (_cluster, view) => referencesTo(view.all(GitSync)),
        (now, before) => now?.metadata.generation !== before?.metadata.generation,
      ),
    ],
    // A pass may wait minutes for a server. Fetches and requests take turns where they are made.
    concurrency: Number.POSITIVE_INFINITY,

    listen({ mirror, clock }, enqueue) {
      for (const kind of syncedKinds) {
        mirror.informer(kind).onChange((...versions) => {
          const [heir, loser] = versions.map(syncOf);
          // The heir may have seen a newer commit. By its old one, the loser would take the object back.
          const outdated = heir && loser && heir !== loser && memories.get(loser);
          if (outdated) outdated.hasLost = true;
          for (const key of [heir, loser]) {
            const memory = key && memories.get(key);
            if (!memory || memory.lookAt <= clock.elapsed() + gathering(memory)) continue;
            memory.lookAt = clock.elapsed() + gathering(memory);
            const [namespace, name = ""] = key.split("/");
            enqueue([{ namespace, name }]);
          }
        });
      }
      mirror.informer(GitSync).onChange((now, before) => {
        if (before && now?.metadata.generation !== before.metadata.generation)
          memories.get(keyOf(before.metadata))?.running?.abort();
      });
    },

    async reconcile(sync, context) {
      const { mirror, clock, signal } = context;
      const [key, inputs] = [keyOf(sync.metadata), inputsOf(sync, mirror)];
      const known = memories.get(key);
      const memory =
        known?.inputs === inputs ? known : { inputs, matched: new Map(), failures: 0, fetchAt: 0, lookAt: 0 };
      memories.set(key, memory);

      const running = new AbortController();
      Object.assign(memory, { running });
      signal.addEventListener("abort", () => running.abort(), { signal: running.signal });
      try {
        await pass(sync, memory, { ...context, signal: running.signal });
      } catch (error) {
        memory.fetchAt = 0;
        if (!running.signal.aborted) throw error;
      } finally {
        running.abort();
      }
      return { again: Math.max(Math.min(memory.fetchAt, memory.lookAt) - clock.elapsed(), 0) };
    },

    absent: async (reference) => void memories.delete(keyOf(reference)),
  });
}
