import type { Entry, Plan } from "./model.ts";

const has = ({ objects }: Plan, ...effects: Entry["effect"][]) =>
  objects.some(({ effect }) => effects.includes(effect));

/** What `--fail-on` can name. */
const CONCERNS = {
  restart: (plan: Plan) => has(plan, "NeedsRestart"),
  delete: (plan: Plan) => has(plan, "Deleted"),
  change: (plan: Plan) => has(plan, "Created", "ChangedLive", "NeedsRestart", "Deleted"),
  unchecked: (plan: Plan) => plan.unchecked.length > 0,
};

export type Concern = keyof typeof CONCERNS;

/** In one sentence, with the exit code. The gravest finding counts. */
export function verdictOn(plan: Plan, failOn: Concern[] = []): { exitCode: number; verdict: string } {
  const concern = failOn.find((one) => CONCERNS[one](plan));
  const findings: [found: boolean, exitCode: number, verdict: string][] = [
    [plan.errors.length > 0, 2, "The files have errors"],
    [has(plan, "Refused"), 2, "This change would be refused"],
    [plan.quotas.some(({ exceeded }) => exceeded), 2, "This change exceeds a quota"],
    [plan.objects.some(({ obstacle }) => obstacle), 2, "Not all of this change could be carried out"],
    [plan.redundancy?.state === "Broken", 2, "This change breaks N+1"],
    [has(plan, "LosesData"), 3, "This change loses data"],
    [concern !== undefined, 4, `This change fails on "${concern}"`],
    [has(plan, "NeedsRestart"), 0, "This change needs a restart"],
    [CONCERNS.change(plan), 0, "This change can be made live"],
  ];
  const [, exitCode, verdict] = findings.find(([found]) => found) ?? [true, 0, "Nothing would change"];
  const isPartial = exitCode === 0 && CONCERNS.unchecked(plan);
  return { exitCode, verdict: isPartial ? `${verdict}, as far as could be checked.` : `${verdict}.` };
}
