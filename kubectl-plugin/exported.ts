import { isDeepStrictEqual } from "node:util";
import { Allocation, isOver } from "../resources/allocation.ts";
import { LAST_APPLIED } from "../resources/changed-fields.ts";
import { Lease } from "../resources/core/lease.ts";
import { DEFAULT_NAMESPACE, NAME_LABEL, Namespace, SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { BUILT_IN_ROLES, ClusterRole } from "../resources/core/rbac.ts";
import { Secret } from "../resources/core/secret.ts";
import type { Kind } from "../resources/definition/kind.ts";
import { isDeleting, ownersOf, type Resource } from "../resources/definition/metadata.ts";
import { fieldSchema, type JsonSchema } from "../resources/definition/published-schema.ts";
import { CONFIRM, SYNC_REQUEST } from "../resources/git-sync.ts";
import { ImageBuild } from "../resources/image-build.ts";
import { LedgerPage } from "../resources/ledger-page.ts";
import { Migration } from "../resources/migration.ts";
import { ABANDONED } from "../resources/node-removal.ts";
import { AUTOMATIC, Provider } from "../resources/provider.ts";
import { Sandbox } from "../resources/sandbox.ts";
import { Snapshot } from "../resources/snapshot.ts";
import { POWER_OFF, RESTART, VirtualMachine } from "../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { HOLDS, MADE_FOR } from "../resources/volume.ts";
import { type Fields, isFields } from "../runtime/documents/document.ts";
import { ADOPTED, SYNCED_BY } from "../runtime/git-sync/marks.ts";
import { syncedKinds } from "../runtime/git-sync/pruning.ts";

/** Records, and acts that would be done again. */
const LEFT_OUT: Kind[] = [Secret, Lease, LedgerPage, VirtualMachineInstance, Migration, ImageBuild, Snapshot, Sandbox];

export const exportedKinds = syncedKinds.filter((kind) => !LEFT_OUT.includes(kind));

/** Skerry's own marks, and requests that hold for one moment. */
const LABELS = [NAME_LABEL, MADE_FOR, HOLDS];
const ANNOTATIONS = [LAST_APPLIED, SYNCED_BY, ADOPTED, AUTOMATIC, RESTART, POWER_OFF, SYNC_REQUEST, CONFIRM, ABANDONED];

const isLasting = (allocation: Allocation) => allocation.spec.state === "Committed" && !isOver(allocation);

function without(entries: Record<string, string> = {}, keys: string[]) {
  const rest = Object.entries(entries).filter(([key]) => !keys.includes(key));
  return rest.length > 0 ? Object.fromEntries(rest) : undefined;
}

/** Items of lists stay whole, since one that is left empty says nothing to a reader. */
function withoutDefaults(value: Fields, schema: JsonSchema): Fields {
  return Object.fromEntries(
    Object.entries(value).flatMap(([name, field]) => {
      const own = fieldSchema(schema, name);
      const rest = isFields(field) ? withoutDefaults(field, own) : field;
      return isDeepStrictEqual(rest, own.default) || isDeepStrictEqual(field, own.default) ? [] : [[name, rest]];
    }),
  );
}

/** An object as someone would have written it; undefined where nobody would have. */
export function manifestOf(kind: Kind, object: Resource): Fields | undefined {
  const { apiVersion, kind: _kind, metadata: stored, status: _status, ...declared } = object as Resource & Fields;
  const { name, namespace } = stored;
  if (ownersOf(object).length > 0 || isDeleting(object)) return undefined;
  if (kind === ClusterRole && BUILT_IN_ROLES.includes(name)) return undefined;
  if (kind === Allocation && !isLasting(object as Allocation)) return undefined;

  const [labels, annotations] = [without(stored.labels, LABELS), without(stored.annotations, ANNOTATIONS)];
  const head = { apiVersion, kind: kind.kind, metadata: { name, namespace, labels, annotations } };
  // The spec has all that they gave. Where it is applied anew they may have changed, or would undo a default.
  if (kind === VirtualMachine) declared.spec = { ...(object as VirtualMachine).spec, templates: undefined };
  const short = withoutDefaults(declared, kind.schema as JsonSchema);
  const comesByItself =
    (kind === Namespace && [DEFAULT_NAMESPACE, SYSTEM_NAMESPACE].includes(name)) ||
    (kind === Provider && AUTOMATIC in (stored.annotations ?? {}));
  if (comesByItself && !labels && !annotations && Object.keys(short).length === 0) return undefined;
  return JSON.parse(JSON.stringify({ ...head, ...short }));
}
