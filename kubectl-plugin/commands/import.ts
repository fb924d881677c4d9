import { stringify } from "yaml";
import { hasCode, messageOf } from "../../runtime/errors.ts";
import { checkCluster, createObjects, finishImport } from "../moving/carry-out.ts";
import { type Choices, type ImportPlan, planImport } from "../moving/import-plan.ts";
import { openPackage } from "../moving/package.ts";
import type { Session } from "../session.ts";

type Flags = Choices & { configuration?: string; output?: "json" | "yaml" };

/** Whatever a descriptor says is a stranger's text, which must not steer the terminal. */
const printable = (text: string) => text.replace(/\p{Cc}/gu, " ");

async function plan(file: string, flags: Flags): Promise<ImportPlan[]> {
  try {
    const plans = await planImport(await openPackage(file, flags.configuration), flags);
    for (const { vm, dropped, notes } of plans) {
      const lines = [...dropped.map((one) => `dropped ${one}`), ...notes];
      for (const line of lines) console.error(printable(`${vm.metadata.name}: ${line}`));
    }
    return plans;
  } catch (error) {
    throw new Error(hasCode(error, "ENOENT") ? `there is no file ${file}` : printable(`${file}: ${messageOf(error)}`));
  }
}

const obstaclesIn = (plans: ImportPlan[]) =>
  plans.flatMap(({ vm, obstacles }) => obstacles.map((one) => printable(`${vm.metadata.name}: ${one}`)));

export async function preview(file: string, flags: Flags): Promise<void> {
  const plans = await plan(file, flags);
  for (const obstacle of obstaclesIn(plans)) console.error(`warning: ${obstacle}`);
  const items = plans.flatMap(({ vm, volumes }) => [vm, ...volumes.map(({ manifest }) => manifest)]);
  const list = { apiVersion: "v1", kind: "List", items };
  // kubectl reads YAML 1.1, in which a MAC address of digits alone is a number.
  const text =
    flags.output === "json" ? JSON.stringify(list, null, 2) : stringify(list, { compat: "yaml-1.1", lineWidth: 0 });
  console.log(text.trimEnd());
}

export async function run(session: Session, file: string, flags: Flags): Promise<void> {
  if (flags.output) throw new Error("--output is for --dry-run");
  const plans = await plan(file, { ...flags, namespace: session.namespace });
  const obstacles = obstaclesIn(plans);
  if (obstacles.length > 0) throw new Error(`${file} cannot be imported:\n  ${obstacles.join("\n  ")}`);
  const present = [];
  for (const one of plans) present.push(await checkCluster(session, one));
  for (const [index, one] of plans.entries()) {
    if (!present[index]) await createObjects(session, one);
    await finishImport(session, one);
    console.log(
      `virtualmachine.skerry.dev/${one.vm.metadata.name} ${present[index] ? "was imported before" : "imported"}`,
    );
  }
}
