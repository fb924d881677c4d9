import { Counter, Histogram } from "prom-client";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Fence } from "../../resources/fence.ts";
import { isFinished, Migration } from "../../resources/migration.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import type { Metrics } from "../../runtime/metrics.ts";
import { wordsOf } from "./words.ts";

/** Is told of each change that this server has stored. */
export type OnStored = (kind: Kind, previous: Resource, next: Resource) => void;

const secondsBetween = (from: string, to: string) => Math.max(Date.parse(to) - Date.parse(from), 0) / 1000;

/**
 * Counts the moves, fences and runs that come to an end. Each change is stored by exactly one API server, so the sum over
 * all of them has it once, whoever leads.
 */
export function countEndings(metrics: Metrics): OnStored {
  const registers = [metrics];
  /** Each series begins at 0, or Prometheus would miss its first step. */
  function counter(name: string, help: string, label: string, words: string[]) {
    const counts = new Counter({ name, help, labelNames: [label], registers });
    for (const word of words) counts.inc({ [label]: word }, 0);
    return (word: string) => counts.inc({ [label]: word });
  }
  const histogram = (name: string, help: string, buckets: number[]) =>
    new Histogram({ name, help, buckets, registers });

  const moves = counter("skerry_migrations_finished_total", "Migrations that have ended.", "phase", [
    "Succeeded",
    "Failed",
    "Cancelled",
  ]);
  const lengths = histogram(
    "skerry_migration_duration_seconds",
    "How long the moves took that succeeded.",
    [5, 15, 60, 300, 1800, 7200],
  );
  const downtimes = histogram(
    "skerry_migration_downtime_seconds",
    "How long guests stood still in a live move.",
    [0.03, 0.1, 0.3, 1, 3, 10],
  );
  const proofs = counter("skerry_fence_proofs_total", "Fences that got a proof.", "proof", wordsOf(Fence, "proof"));
  const recoveries = histogram(
    "skerry_fence_recovery_seconds",
    "From the start of a Fence until the VMs that could restart had.",
    [2, 5, 10, 30, 120, 600],
  );
  const stops = counter(
    "skerry_vm_stops_total",
    "Runs that their own agents saw end.",
    "reason",
    wordsOf(VirtualMachineInstance, "stopReason"),
  );

  function ofMigration(previous: Migration, next: Migration) {
    if (isFinished(previous) || !isFinished(next)) return;
    const { phase, startedAt, finishedAt, downtimeMilliseconds } = next.status;
    moves(phase);
    if (phase !== "Succeeded") return;
    if (startedAt && finishedAt) lengths.observe(secondsBetween(startedAt, finishedAt));
    if (downtimeMilliseconds !== undefined) downtimes.observe(downtimeMilliseconds / 1000);
  }

  function ofFence(previous: Fence, next: Fence) {
    const timeOf = ({ status }: Fence, wanted: string) => status.timeline.find(({ step }) => step === wanted)?.time;
    if (!previous.status.proof && next.status.proof) proofs(next.status.proof);
    const [began, recovered] = [timeOf(next, "Began"), timeOf(next, "Recovered")];
    if (began && recovered && !timeOf(previous, "Recovered")) recoveries.observe(secondsBetween(began, recovered));
  }

  function ofRun(previous: VirtualMachineInstance, { status }: VirtualMachineInstance) {
    // An instance that only books a place stops without having started.
    const ran = status.startedAt || status.stopReason === "StartFailed";
    if (ran && status.stopReason && !previous.status.stopReason) stops(status.stopReason);
  }

  const on =
    <T extends Resource>(wanted: Kind<T>, count: (previous: T, next: T) => void): OnStored =>
    (kind, previous, next) =>
      kind === wanted && count(previous as T, next as T);
  const all = [on(Migration, ofMigration), on(Fence, ofFence), on(VirtualMachineInstance, ofRun)];
  return (...change) => {
    for (const count of all) count(...change);
  };
}
