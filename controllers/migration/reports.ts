import { isDeepStrictEqual } from "node:util";
import { type Verdict, waiting } from "../../resources/definition/conditions.ts";
import type { Migration } from "../../resources/migration.ts";
import type { DepartureStatus } from "../../resources/transfer.ts";
import { timestamp } from "../../resources/values/duration.ts";
import { formatSize } from "../../resources/values/size.ts";
import type { Instant } from "../../runtime/clock.ts";
import { statusAfter } from "../../runtime/outcome.ts";
import type { Outcome } from "../../runtime/reconciler.ts";
import type { Write } from "../virtual-machine/steps.ts";

/** The write that gives a Migration this status, unless it has it. */
export function report(migration: Migration | undefined, outcome: Outcome<Migration>, now: Instant): Write | undefined {
  if (!migration || isDeepStrictEqual(statusAfter(migration, outcome, timestamp(now)), migration.status))
    return undefined;
  return { step: "ReportMigration", migration, outcome };
}

export const finished = (
  phase: "Succeeded" | "Failed" | "Cancelled",
  verdict: Verdict,
  now: Instant,
): Outcome<Migration> => ({
  verdict,
  status: { phase, finishedAt: timestamp(now) },
});

export const pending = (verdict: Verdict): Outcome<Migration> => ({ verdict, status: { phase: "Pending" } });

/** What the sending node's figures mean to a user. */
export function copying(figures: DepartureStatus | undefined): Outcome<Migration> {
  const { phase, sent, remaining, throttle, downtimeMilliseconds } = figures ?? {};
  if (phase === "Sent") {
    const status = {
      phase: "Copying" as const,
      progress: 100,
      transferred: formatSize(sent ?? 0),
      downtimeMilliseconds,
    };
    return { status, verdict: waiting("Copying", "it is changing sides") };
  }
  if (sent === undefined || remaining === undefined) {
    return { status: { phase: "Preparing" }, verdict: waiting("Preparing", "its nodes are getting ready") };
  }
  // Memory that the guest changes is sent again, so the share can fall.
  const progress = Math.min(Math.floor((100 * sent) / Math.max(sent + remaining, 1)), 99);
  const slowed = throttle ? `; the guest is slowed by ${throttle}%` : "";
  return {
    status: { phase: "Copying", progress, transferred: formatSize(sent) },
    verdict: waiting("Copying", `${formatSize(sent)} sent, ${formatSize(remaining)} to go${slowed}`),
  };
}
