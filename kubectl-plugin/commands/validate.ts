import { DEFAULT_NAMESPACE } from "../../resources/core/namespace.ts";
import { errorText, type SyncError } from "../../resources/git-sync.ts";
import { PartOfMachine } from "../../resources/machine-part-rules.ts";
import { Template } from "../../resources/template.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { systemClock } from "../../runtime/clock.ts";
import { idOf, SYNC_MANAGER } from "../../runtime/git-sync/marks.ts";
import { templatesIn } from "../../runtime/writes/templates.ts";
import { errorsOf, foreseen, futureCatalogue } from "../../runtime/writes/trial.ts";
import { readDeclared } from "../declared.ts";
import { type DataFormat, printData } from "../output.ts";

interface Flags {
  filename: string[];
  namespace?: string;
  output?: DataFormat;
}

/** Each object is taken as the API server would take a new one. */
export async function check(filename: string[], namespace: string): Promise<{ ids: string[]; errors: SyncError[] }> {
  const { objects, errors: unread } = await readDeclared(filename, namespace);
  const errors: SyncError[] = [...unread];
  const now = systemClock.now();
  const catalogue = futureCatalogue(new Map(objects.map((one) => [idOf(one.kind, one), one])), undefined, now);
  // Only a cluster knows the other Templates, and which namespaces a selector lets in.
  function isUnknown(name: string): boolean {
    const template = catalogue.get(Template, { name });
    return !template || template.spec.namespaceSelector !== undefined;
  }
  const ids = objects.map((one) => {
    const id = idOf(one.kind, one);
    const kind = templatesIn(one.kind, one.fields).some(isUnknown) ? PartOfMachine : one.kind;
    const stored = foreseen(kind, one.fields, undefined, { fieldManager: SYNC_MANAGER, catalogue }, now);
    if (stored instanceof ApiError) errors.push(...errorsOf({ ...one, id }, stored));
    return id;
  });
  if (ids.length + errors.length === 0) errors.push({ message: `there are no objects in ${filename.join(", ")}` });
  return { ids, errors };
}

export async function run({ filename, namespace = DEFAULT_NAMESPACE, output }: Flags): Promise<void> {
  const { ids, errors } = await check(filename, namespace);
  if (errors.length > 0) process.exitCode = 1;
  if (output) return printData({ valid: errors.length === 0, objects: ids, errors }, output);
  for (const error of errors) console.error(errorText(error));
  if (errors.length === 0) console.log(ids.length === 1 ? "1 object is valid." : `${ids.length} objects are valid.`);
}
