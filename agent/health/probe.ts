import { failing, passing, type Reading, type Result, warning } from "../../resources/health.ts";
import type { Check } from "../../resources/health-check.ts";
import type { Execute } from "./program.ts";

/** One run of a check. */
export interface Occasion {
  check: Check;
  /** What the run before it found. */
  before: Result | undefined;
  execute: Execute;
}

/** What it throws becomes Unknown. Its message holds no figure that drifts, because each new one is a write. */
export type Probe = (occasion: Occasion) => Promise<Reading>;

/** A value must fall this far below a threshold that it has reached, so that one at the edge does not flap. */
const RECOVERY = 0.95;

/** Holds a value against a check's thresholds. `over` puts the one that is reached into words. */
export function grade(
  value: number,
  { check: { warnAt, failAt }, before }: Pick<Occasion, "check" | "before">,
  over: (threshold: number) => string,
): Reading | undefined {
  const reaches = (threshold: number, held: boolean) => value >= threshold * (held ? RECOVERY : 1);
  if (failAt && reaches(failAt, before === "Failing")) return failing(over(failAt));
  if (warnAt && reaches(warnAt, before === "Failing" || before === "Warning")) return warning(over(warnAt));
  return undefined;
}

/** The result of a check of several things: the worst, with all that is wrong. */
export function worstOf(readings: (Reading | undefined)[], allWell: string): Reading {
  const wrong = (["Failing", "Warning", "Unknown"] as const).flatMap((result) =>
    readings.filter((reading): reading is Reading => reading?.result === result),
  );
  const [worst] = wrong;
  return worst ? { result: worst.result, message: wrong.map(({ message }) => message).join("; ") } : passing(allWell);
}
