import { SelfSubjectReview } from "../../resources/core/reviews.ts";
import { keyOf } from "../../resources/definition/metadata.ts";
import type { GitSync } from "../../resources/git-sync.ts";
import { some } from "../../resources/values/lists.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { mapAtOnce } from "../../runtime/at-once.ts";
import { appliedAs, Inventory } from "../../runtime/git-sync/inventory.ts";
import { ADOPTED, idOf, marked, SYNC_MANAGER, SYNCED_BY, syncOf } from "../../runtime/git-sync/marks.ts";
import { peersOf } from "../../runtime/git-sync/peers.ts";
import { type Deletion, deletions, ownObjects, syncedKinds, whyNotSynced } from "../../runtime/git-sync/pruning.ts";
import { accountOf } from "../../runtime/identities.ts";
import { patientClient } from "../../runtime/patient-client.ts";
import type { Rendered } from "../../runtime/render/index.ts";
import { refusalIn } from "../../runtime/writes/trial.ts";
import { readCheckout } from "../declared.ts";
import type { Session } from "../session.ts";
import { type Applier, type Foretold, foretell, type Setting } from "./applies.ts";
import type { Entry } from "./model.ts";

/** A GitSync, and a checkout of its repository. */
export interface Following {
  sync: GitSync;
  root: string;
}

const MARKS = [SYNCED_BY, ADOPTED].map((mark) => `metadata.annotations.${mark}`);

/** What a GitSync would apply, prune and hold, and which of the deletions need no confirmation. */
export async function foretellSync(
  session: Session,
  { sync, root }: Following,
  objects: Rendered[],
  given: Omit<Setting, "fieldManager">,
): Promise<{ foretold: Foretold[]; deleted: Deletion[] }> {
  const { cluster, gap } = given;
  const setting = { ...given, ...(await applierFor(sync, session, given)) };
  const self = keyOf(sync.metadata);
  const inventory = Inventory.of(sync);
  const peers = peersOf(sync, { declaredBy: siblingsIn(root) }, cluster, new AbortController().signal);

  async function apply(object: Rendered): Promise<Foretold> {
    const { kind, name, namespace, fields } = object;
    const id = idOf(kind, object);
    const bare = (effect: Entry["effect"], note: string): Foretold => ({
      entry: { kind: kind.kind, namespace, name, ...object.place(), effect, fields: [], notes: [note] },
    });
    if (!syncedKinds.includes(kind)) return bare("Refused", whyNotSynced(kind));
    const live = cluster.get(kind, object);
    const keeper = await peers.keeperOf(id, live);
    const foretold = await foretell({ ...object, fields: marked(fields, keeper ?? self, live) }, setting);
    const { entry, write } = foretold;
    const isDrift = inventory.get(id) === appliedAs(fields) && (syncOf(live) ?? self) === self;
    if (isDrift && live && entry.effect === "Refused") {
      const stuck = `its drift cannot be put right: ${entry.notes.join("; ")}`;
      const unchanged = bare("Unchanged", stuck);
      return sync.spec.drift === "Report" ? unchanged : { entry: { ...unchanged.entry, notes: [], obstacle: stuck } };
    }
    if (!write) return foretold;

    const changes = some(entry.fields.map(({ field }) => field)) || "it was deleted";
    if (keeper) return bare("Refused", `GitSync ${keeper} has it, and declares ${changes} otherwise`);
    if (isDrift && sync.spec.drift === "Report") return bare("Unchanged", `its drift is only reported: ${changes}`);
    if (isDrift) entry.notes.push("this puts drift right; the files have not changed");
    if (entry.effect === "LosesData") entry.held = true;
    if (!live || syncOf(live) === self) return foretold;

    entry.notes.push(syncOf(live) ? `it is taken over from GitSync ${syncOf(live)}` : "the sync adopts it");
    entry.fields = entry.fields.filter(({ field }) => !MARKS.includes(field));
    return entry.fields.length > 0 ? foretold : { entry: { ...entry, effect: "Unchanged" } };
  }

  const applied = await mapAtOnce(objects, apply);
  if (sync.spec.suspend) gap(`GitSync ${self} is suspended: all this waits until it is resumed`);
  for (const kind of syncedKinds.filter((one) => sync.spec.prune && !cluster.covers(one))) {
    gap("you may not list these everywhere, so what is pruned of them may be missed", kind.plural);
  }
  const declared = new Set(objects.map((one) => idOf(one.kind, one)));
  const left = ownObjects(sync, cluster.all).filter(({ id }) => !declared.has(id));
  if (!sync.spec.prune) {
    const notes = ["it is no longer declared, and stays, since spec.prune is off"];
    const kept = left.map((one): Foretold => ({ entry: { ...nameOf(one), effect: "Unchanged", fields: [], notes } }));
    return { foretold: [...applied, ...kept], deleted: [] };
  }
  const leaving = deletions(left, declared, cluster.all, await peers.claimsOn(left));
  const pruned = await mapAtOnce(leaving, async (one) => ({ entry: await prune(one, setting) }));
  return { foretold: [...applied, ...pruned], deleted: leaving.filter(({ held }) => !held) };
}

const nameOf = ({ kind, object: { metadata } }: Deletion) => ({
  kind: kind.kind,
  namespace: metadata.namespace,
  name: metadata.name,
});

async function prune(deletion: Deletion, { consequences, client, hasItsRights }: Setting): Promise<Entry> {
  const { kind, object, held } = deletion;
  const entry = { ...nameOf(deletion), ...consequences.ofDeletion(kind, object) };
  const answer = hasItsRights && (await client.delete(kind, object.metadata, { dryRun: ["All"] }).catch(refusalIn));
  if (answer instanceof ApiError && answer.message.includes("cannot delete resource")) {
    return { ...entry, effect: "Refused", notes: [`it cannot be pruned: ${answer.message}`] };
  }
  if (held) return { ...entry, held: true, notes: [held] };
  return answer instanceof ApiError ? { ...entry, notes: [`as things are now, ${answer.message}`] } : entry;
}

/** Dry runs are made as the sync's account, where the caller is that account or may act as it. */
async function applierFor(
  sync: GitSync,
  session: Session,
  { client, gap }: Omit<Setting, "fieldManager">,
): Promise<Applier> {
  const { user } = accountOf(sync.metadata.namespace ?? "", sync.spec.serviceAccountName);
  for (const candidate of [client, patientClient(session.client, session.clock, { user })]) {
    const answer = await candidate.create(SelfSubjectReview, { metadata: {} }).catch(refusalIn);
    const caller = answer instanceof ApiError ? undefined : (answer.status as { userInfo: { username: string } });
    if (caller?.userInfo.username === user)
      return { fieldManager: SYNC_MANAGER, client: candidate, hasItsRights: true };
  }
  gap(`you may not act as ServiceAccount ${sync.spec.serviceAccountName}, so its rights were not checked`);
  return { fieldManager: SYNC_MANAGER, client, hasItsRights: false };
}

/** Makes the function that gives the ids which another sync's folder declares in the checkout. */
function siblingsIn(root: string) {
  const known = new Map<GitSync, Promise<Set<string> | undefined>>();
  async function read({ metadata, spec }: GitSync) {
    const namespace = spec.targetNamespace ?? metadata.namespace ?? "";
    const found = await readCheckout({ root, path: spec.path, namespace, helm: spec.helm });
    return found.errors.length === 0 ? new Set(found.objects.map((one) => idOf(one.kind, one))) : undefined;
  }
  return (sibling: GitSync) => {
    const reading = known.get(sibling) ?? read(sibling);
    known.set(sibling, reading);
    return reading;
  };
}
