import type { consequencesIn } from "../../resources/consequences.ts";
import { isDeleting, type Resource } from "../../resources/definition/metadata.ts";
import { errorText } from "../../resources/git-sync.ts";
import { some } from "../../resources/values/lists.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { ApiError } from "../../runtime/api-error.ts";
import type { Client } from "../../runtime/client.ts";
import type { Instant } from "../../runtime/clock.ts";
import { idOf } from "../../runtime/git-sync/marks.ts";
import type { Rendered } from "../../runtime/render/index.ts";
import { union } from "../../runtime/writes/field-set.ts";
import { managersOf } from "../../runtime/writes/managers.ts";
import { awaitsOthers, errorsOf, foreseen, futureCatalogue, refusalIn } from "../../runtime/writes/trial.ts";
import type { Readable } from "../readable.ts";
import type { Entry, Gaps, Write } from "./model.ts";

/** Who would apply the files. */
export interface Applier {
  fieldManager: string;
  /** For dry runs. */
  client: Client;
  /** Whether that client has the applier's own rights, so that a lack of one is a refusal. */
  hasItsRights: boolean;
}

export interface Setting extends Applier {
  cluster: Readable;
  declared: Map<string, Rendered>;
  consequences: ReturnType<typeof consequencesIn>;
  gap: Gaps;
  now: Instant;
}

export interface Foretold {
  entry: Entry;
  write?: Write;
}

const lacksRight = ({ reason, message }: ApiError) => reason === "Forbidden" && /: User ".*" cannot /.test(message);

/** What applying one object would do. The API server's own code works that out here, and a dry run has the last word. */
export async function foretell(object: Rendered, setting: Setting): Promise<Foretold> {
  const { cluster, client, fieldManager, consequences, gap, now } = setting;
  const { kind, name, namespace, fields } = object;
  const id = idOf(kind, object);
  const named = { kind: kind.kind, namespace, name, ...object.place() };
  const refused = (error: ApiError): Foretold => {
    const notes = errorsOf({ ...object, id }, error).map((one) => errorText({ ...one, object: undefined }));
    return { entry: { ...named, effect: "Refused", fields: [], notes } };
  };

  const isKnown = cluster.knows(kind, object) && !isCutDown(object, cluster);
  const before = isKnown ? cluster.get(kind, object) : undefined;
  const live = before && fieldManager === "kubectl" ? asServerSide(before) : before;
  const catalogue = futureCatalogue(setting.declared, cluster, now);
  const after = foreseen(kind, fields, live, { fieldManager, catalogue }, now);
  if (after instanceof ApiError) return refused(after);
  if (!isKnown) {
    gap("you may not read these, so only their form was checked", id);
    return { entry: { ...named, effect: "Unknown", fields: [], notes: [] } };
  }

  const entry: Entry = { ...named, ...consequences.ofApply(kind, before, after) };
  if (before && isDeleting(before)) entry.notes.push("it is being deleted, and can be made again only once it is gone");
  if (entry.effect === "Unchanged") return { entry };

  const answer = await client.apply(kind, fields, { fieldManager, force: true, dryRun: true }).catch(refusalIn);
  if (answer instanceof ApiError && !awaitsOthers(object, answer, setting.declared)) {
    if (setting.hasItsRights || !lacksRight(answer)) return refused(answer);
    gap("you may not write these, so the API server was not asked about rights and rules between objects", id);
  }
  if (live && fieldManager === "kubectl") entry.notes.push(...takeOvers(object, live, setting));
  return { entry, write: { kind, before, after, entry } };
}

/** A tenant is shown only some Images, Pools and Networks, and not all of their fields. */
const isCutDown = ({ kind }: Rendered, cluster: Readable) =>
  !kind.namespaced && kind.group === VirtualMachine.group && !cluster.covers(VirtualMachine);

/** kubectl removes what a file no longer has, whether it last applied that with --server-side or without. */
function asServerSide(object: Resource): Resource {
  const managers = managersOf(object);
  const own = managers.filter(
    ({ manager, operation, subresource }) =>
      !subresource && manager === (operation === "Apply" ? "kubectl" : "kubectl-client-side-apply"),
  );
  if (own.length === 0) return object;
  const fieldsV1 = own.map((one) => one.fieldsV1).reduce(union);
  const merged = { ...own[0], manager: "kubectl", operation: "Apply" as const, fieldsV1 };
  const managedFields = [merged, ...managers.filter((one) => !own.includes(one))];
  return { ...object, metadata: { ...object.metadata, managedFields } };
}

function takeOvers({ kind, fields }: Rendered, live: Resource, { fieldManager, now }: Setting): string[] {
  const gently = foreseen(kind, fields, live, { fieldManager, force: false }, now);
  const taken =
    (gently instanceof ApiError && gently.details?.causes?.flatMap(({ field }) => field?.slice(1) ?? [])) || [];
  return taken.length > 0 ? [`another writer set ${some(taken)}: with --server-side, add --force-conflicts`] : [];
}
