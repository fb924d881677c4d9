import { existsSync } from "node:fs";
import { GitSync } from "../../resources/git-sync.ts";
import { readCheckout, readDeclared, rootOf } from "../declared.ts";
import { type DataFormat, printData } from "../output.ts";
import type { Plan } from "../plan/model.ts";
import { makePlan } from "../plan/plan.ts";
import { asMarkdown, asText } from "../plan/report.ts";
import { type Concern, verdictOn } from "../plan/verdict.ts";
import type { Session } from "../session.ts";

export interface PlanFlags {
  filename?: string[];
  sync?: string;
  fieldManager?: string;
  failOn?: Concern[];
  output?: DataFormat | "markdown";
}

export async function planFor(session: Session, { filename, sync: name, fieldManager }: PlanFlags): Promise<Plan> {
  const { client, namespace } = session;
  if (name === undefined) {
    if (!filename) throw new Error("name the files with -f, or a GitSync with --sync");
    const found = await readDeclared(filename, namespace);
    if (found.objects.length + found.errors.length === 0) throw new Error(`there are no objects in ${filename}`);
    return makePlan(session, found, fieldManager ?? "kubectl");
  }
  const sync = await client.find(GitSync, { namespace, name });
  if (!sync) throw new Error(`namespace ${namespace} has no GitSync ${name}; name its namespace with -n`);
  const { path, helm, targetNamespace = namespace } = sync.spec;
  const root = rootOf(filename?.find((one) => existsSync(one)) ?? ".");
  const found = await (filename
    ? readDeclared(filename, targetNamespace, helm)
    : readCheckout({ root, path, namespace: targetNamespace, helm }));
  return makePlan(session, found, { sync, root });
}

export async function run(session: Session, flags: PlanFlags): Promise<void> {
  const plan = await planFor(session, flags);
  const { exitCode, verdict } = verdictOn(plan, flags.failOn);
  process.exitCode = exitCode;
  if (flags.output === "json" || flags.output === "yaml") printData({ verdict, exitCode, ...plan }, flags.output);
  else console.log((flags.output === "markdown" ? asMarkdown : asText)(plan, verdict));
}
