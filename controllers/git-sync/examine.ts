import { changedFields } from "../../resources/changed-fields.ts";
import { lossByWrite } from "../../resources/data-loss.ts";
import { isDeleting, keyOf, type Resource } from "../../resources/definition/metadata.ts";
import type { GitSync, SyncError } from "../../resources/git-sync.ts";
import { some } from "../../resources/values/lists.ts";
import { ApiError } from "../../runtime/api-error.ts";
import type { Client } from "../../runtime/client.ts";
import type { Inventory } from "../../runtime/git-sync/inventory.ts";
import { marked, SYNC_MANAGER, syncOf } from "../../runtime/git-sync/marks.ts";
import type { Peers } from "../../runtime/git-sync/peers.ts";
import type { Context } from "../../runtime/reconciler.ts";
import { awaitsOthers, errorsOf, foreseen, futureCatalogue, refusalIn } from "../../runtime/writes/trial.ts";
import type { Commit, Declared } from "./commits.ts";

/** One attempt to make the cluster match a commit. */
export interface Attempt extends Context {
  sync: GitSync;
  commit: Commit;
  /** As it was before the attempt. */
  inventory: Inventory;
  /** Has the rights of the sync's ServiceAccount. */
  account: Client;
  peers: Peers;
  isForeseeable(declared: Declared): Promise<boolean>;
  /** By id: the version and the manifest with which an object was last found to be as declared. */
  matched: Map<string, string>;
}

export type Step = { declared: Declared } & (
  | { is: "AsDeclared" }
  /** Another sync has it, and declares it alike. */
  | { is: "Shared" }
  /** It has to go before it can be made again. */
  | { is: "Deleting" }
  | { is: "Drifted"; drift: string; stuck?: boolean }
  | { is: "Refused"; errors: SyncError[] }
  | Write
);

export interface Write {
  is: "Write";
  declared: Declared;
  manifest: Declared["fields"];
  before: Resource | undefined;
  after: Resource;
  /** Set where it only puts drift right. */
  drift: string | undefined;
  /** Why it waits to be confirmed. */
  held: string | undefined;
}

export const APPLY = { fieldManager: SYNC_MANAGER, force: true };

export const matchOf = ({ digest }: Declared, { metadata }: Resource): string =>
  `${metadata.resourceVersion} ${digest}`;

function stillMatches(declared: Declared, live: Resource, { sync, matched, clock }: Attempt): boolean {
  const self = keyOf(sync.metadata);
  if (syncOf(live) !== self) return false;
  if (matched.get(declared.id) === matchOf(declared, live)) return true;
  const after = foreseen(declared.kind, marked(declared.fields, self, live), live, APPLY, clock.now());
  if (after instanceof ApiError || changedFields(declared.kind, live, after).length > 0) return false;
  matched.set(declared.id, matchOf(declared, live));
  return true;
}

/** The server's verdict on an apply. Undefined where it cannot give one yet, or could add nothing. */
async function dryRun(declared: Declared, manifest: Declared["fields"], live: Resource | undefined, attempt: Attempt) {
  const { sync, commit, account, isForeseeable } = attempt;
  if ((!live || syncOf(live) === keyOf(sync.metadata)) && (await isForeseeable(declared))) return undefined;
  const answer = await account.apply(declared.kind, manifest, { ...APPLY, dryRun: true }).catch(refusalIn);
  return answer instanceof ApiError && awaitsOthers(declared, answer, commit.objects) ? undefined : answer;
}

/** What a declared object needs. It changes nothing. */
export async function examine(
  declared: Declared,
  attempt: Attempt,
  latest?: { live: Resource | undefined },
): Promise<Step> {
  const { sync, inventory, peers, mirror, clock } = attempt;
  const { id, kind, digest, fields } = declared;
  const self = keyOf(sync.metadata);
  const live = latest ? latest.live : mirror.get(kind, declared);
  const wasApplied = inventory.get(id) === digest && (syncOf(live) ?? self) === self;
  const onlyReports = wasApplied && sync.spec.drift === "Report";
  if (onlyReports && (!live || isDeleting(live))) return { declared, is: "Drifted", drift: "it was deleted" };
  const isGoing = live !== undefined && isDeleting(live);
  if (isGoing && syncOf(live) === self) return { declared, is: "Deleting" };
  // A changed manifest is applied even where the object matches it, so that the sync owns the fields that it names.
  if (live && wasApplied && stillMatches(declared, live, attempt)) return { declared, is: "AsDeclared" };

  const keeper = await peers.keeperOf(id, live);
  const manifest = marked(fields, keeper ?? self, live);
  const answer = await dryRun(declared, manifest, live, attempt);
  const catalogue = futureCatalogue(attempt.commit.objects, mirror, clock.now());
  const after = answer ?? foreseen(kind, manifest, live, { ...APPLY, catalogue }, clock.now());
  if (after instanceof ApiError) {
    // What someone did to the object is no fault of the commit, and must not hold up the others.
    if (wasApplied && live)
      return { declared, is: "Drifted", drift: `it cannot be put back: ${after.message}`, stuck: true };
    return { declared, is: "Refused", errors: errorsOf(declared, after) };
  }
  // Of another's object, only an account that may write it learns this.
  if (isGoing) return { declared, is: "Deleting" };
  // Whether data is lost must be judged on the version that the server saw.
  if (!latest && answer && (after.metadata.resourceVersion || undefined) !== live?.metadata.resourceVersion) {
    return examine(declared, attempt, { live: await mirror.client.find(kind, declared) });
  }

  const changes = live ? changedFields(kind, live, after).map(({ field }) => field) : [];
  if (keeper && changes.length === 0) return { declared, is: "Shared" };
  if (keeper) {
    const message = `GitSync ${keeper} has it, and declares ${some(changes)} otherwise; take it out of one of the two`;
    return { declared, is: "Refused", errors: [{ ...declared.place(), object: id, message }] };
  }
  if (wasApplied && live && changes.length === 0) return { declared, is: "AsDeclared" };
  const drift = !wasApplied ? undefined : live ? some(changes) : "it was deleted";
  if (drift && onlyReports) return { declared, is: "Drifted", drift };
  return { declared, is: "Write", manifest, before: live, after, drift, held: lossByWrite(kind, live, after) };
}
