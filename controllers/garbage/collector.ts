import { isDeepStrictEqual } from "node:util";
import type { Kind } from "../../resources/definition/kind.ts";
import {
  awaits,
  CLEANUP,
  disowned,
  FOREGROUND,
  isDeleting,
  ORPHAN,
  type OwnerReference,
  ownersOf,
  type Resource,
} from "../../resources/definition/metadata.ts";
import { kinds } from "../../resources/index.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { Mirror } from "../../runtime/mirror.ts";
import { type Outcome, reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";

// Events expire by themselves, and are too many to mirror.
const collected = kinds.filter((kind) => !kind.lifetimeSeconds);
const byOwner = collected.map((kind) => indexBy(kind, (object) => ownersOf(object).map(({ uid }) => uid)));

/** An owner's own controller goes first: it may have to stop a guest, or hand over a disk that is to be kept. */
const awaitsDependents = (owner: Resource) => awaits(owner, FOREGROUND) && !awaits(owner, CLEANUP);

type OwnerState = "Present" | "Leaving" | "Gone";

async function stateOf(reference: OwnerReference, dependent: Resource, mirror: Mirror): Promise<OwnerState> {
  const kind = collected.find((one) => one.apiVersion === reference.apiVersion && one.kind === reference.kind);
  const { namespace } = dependent.metadata;
  // An owner that cannot be looked up is unknown, not absent.
  if (!kind || (kind.namespaced && !namespace)) return "Present";
  const where = { namespace, name: reference.name };
  const mirrored = mirror.get(kind, where);
  const owner = mirrored?.metadata.uid === reference.uid ? mirrored : await mirror.client.find(kind, where);
  if (owner?.metadata.uid !== reference.uid) return "Gone";
  return awaitsDependents(owner) ? "Leaving" : "Present";
}

async function orphanDependents({ metadata: { uid, namespace } }: Resource, mirror: Mirror): Promise<void> {
  for (const kind of collected.filter((one) => one.namespaced || !namespace)) {
    // A dependent that the mirror has not seen yet would be deleted, so the server is asked.
    for (const object of (await mirror.client.list(kind, { namespace })).items) {
      if (ownersOf(object).some((owner) => owner.uid === uid)) await mirror.update(kind, disowned(object, uid));
    }
  }
}

function blockersOf({ metadata: { uid, namespace } }: Resource, mirror: Mirror): Resource[] {
  return byOwner
    .flatMap((index) => mirror.lookup(index, uid))
    .filter((dependent) => !namespace || dependent.metadata.namespace === namespace)
    .filter((dependent) => ownersOf(dependent).some((owner) => owner.uid === uid && owner.blockOwnerDeletion));
}

function waitsFor(first: Resource, target: Resource, mirror: Mirror): boolean {
  const reached = new Set([first]);
  for (const one of reached) {
    if (awaitsDependents(one)) for (const blocker of blockersOf(one, mirror)) reached.add(blocker);
  }
  return reached.has(target);
}

/** Objects that own each other in a ring would wait for ever, so a dependent that waits for its owner does not block it. */
const isBlocked = (owner: Resource, mirror: Mirror) =>
  blockersOf(owner, mirror).some((dependent) => !waitsFor(dependent, owner, mirror));

async function collect(kind: Kind, object: Resource, mirror: Mirror): Promise<Outcome<Resource>> {
  if (awaits(object, ORPHAN)) {
    await orphanDependents(object, mirror);
    return { release: ORPHAN };
  }
  if (awaitsDependents(object)) return isBlocked(object, mirror) ? {} : { release: FOREGROUND };
  if (isDeleting(object)) return {};

  const owners = ownersOf(object);
  const states = await Promise.all(owners.map((owner) => stateOf(owner, object, mirror)));
  const departed = owners.filter((_, index) => states[index] !== "Present").map(({ uid }) => uid);
  if (departed.length === 0) return {};
  if (departed.length < owners.length) await mirror.update(kind, disowned(object, ...departed));
  else
    await mirror.delete(kind, object, { propagationPolicy: states.includes("Leaving") ? "Foreground" : "Background" });
  return {};
}

/** Deletes the objects whose owners are gone, and carries out foreground and orphaning deletions. One for each kind. */
export const garbageCollectors = byOwner.map((dependents) => {
  const { kind } = dependents;
  return reconciler({
    name: `garbage-${kind.plural}`,
    for: kind,
    watches: collected.map((other) =>
      watch(
        other,
        (changed, view) => [
          ...referencesTo(view.lookup(dependents, changed.metadata.uid)),
          ...ownersOf(changed)
            .filter((owner) => owner.kind === kind.kind)
            .map(({ name }) => ({ name, namespace: kind.namespaced ? changed.metadata.namespace : undefined })),
        ],
        (now, before) =>
          !now || isDeleting(now) || (before !== undefined && !isDeepStrictEqual(ownersOf(before), ownersOf(now))),
      ),
    ),
    reconcile: (object, { mirror }) => collect(kind, object, mirror),
  });
});
