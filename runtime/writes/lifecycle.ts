import { isDeepStrictEqual } from "node:util";
import { forbidden, invalid, type Kind } from "../../resources/definition/kind.ts";
import { isDeleting, type Resource } from "../../resources/definition/metadata.ts";
import { validate } from "../../resources/definition/validation.ts";
import { timestamp } from "../../resources/values/duration.ts";
import type { DeleteOptions } from "../client.ts";
import type { Instant } from "../clock.ts";
import { type Fields, isFields } from "../documents/document.ts";
import { badRequest, conflict, invalidObject } from "./refusals.ts";
import { type Catalogue, withTemplates } from "./templates.ts";

// What each kind of write makes of an object. These are pure: they change no argument, and throw ApiError to refuse.

/** The object as it is to be stored or, when it is gone, as it last was. */
export interface Outcome {
  object: Resource;
  gone?: boolean;
}

export const SET_BY_SERVER = [
  "uid",
  "resourceVersion",
  "generation",
  "creationTimestamp",
  "deletionTimestamp",
  "deletionGracePeriodSeconds",
  "selfLink",
];
const FINALIZER_OF_POLICY = { Orphan: ["orphan"], Foreground: ["foregroundDeletion"], Background: [] };

const only = (fields: object, keep: (name: string) => boolean): Fields =>
  Object.fromEntries(Object.entries(fields).filter(([name]) => keep(name)));
const declaredMetadata = (metadata: object) => only(metadata, (name) => !SET_BY_SERVER.includes(name));
const statusOf = (object: object) => only(object, (name) => name === "status");
const declared = (object: Resource) => only(object, (name) => name !== "metadata" && name !== "status");

export function metadataIn(kind: Kind, body: Fields): Fields {
  const metadata = body.metadata ?? {};
  if (isFields(metadata)) return metadata;
  throw invalidObject(kind, "", [invalid("metadata", "must be a set of fields: check the indentation")]);
}

/** The body's metadata with the namespace that the path gives. A kind without namespaces ignores one. */
export function placedIn(namespace: string | undefined, { namespace: written, ...metadata }: Fields): Fields {
  if (!namespace) return metadata;
  if (written && written !== namespace) {
    throw badRequest(
      `the object's metadata.namespace is not "${namespace}", which the request is for; make them agree`,
    );
  }
  return { ...metadata, namespace };
}

export function created(kind: Kind, body: Fields, uid: string, now: Instant, catalogue?: Catalogue): Outcome {
  const creationTimestamp = timestamp(now);
  const metadata = { ...declaredMetadata(metadataIn(kind, body)), uid, generation: 1, creationTimestamp };
  const status = kind.initialStatus && { status: kind.initialStatus(creationTimestamp) };
  return { object: checked(kind, withTemplates(kind, { ...body, metadata, ...status }, undefined, catalogue)) };
}

/** `body` replaces all of `previous` but its status or, through the subresource, only its status. */
export function updated(kind: Kind, previous: Resource, body: unknown, subresource?: string): Outcome {
  if (!isFields(body)) throw badRequest("the patch leaves no object; patch its fields instead");
  const { name, namespace, finalizers: held = [] } = previous.metadata;
  const written = placedIn(namespace, metadataIn(kind, body));
  if (written.name !== name) {
    throw badRequest(`the object's metadata.name is not "${name}", which the request is for; a name cannot change`);
  }
  checkPreconditions(kind, previous, written);

  const metadata = {
    ...declaredMetadata(written),
    ...only(previous.metadata, (field) => SET_BY_SERVER.includes(field)),
  };
  const candidate =
    subresource === "status"
      ? {
          ...only(previous, (field) => field !== "status"),
          ...only(body, (field) => !isKnown(kind, field)),
          ...statusOf(body),
        }
      : withTemplates(kind, { ...body, metadata, ...statusOf(previous) }, previous);
  const object = checked(kind, candidate, previous);
  // A write of the status can give an older object the defaults of newer fields, which is no change of intent.
  if (subresource !== "status" && !isDeepStrictEqual(declared(object), declared(previous)))
    object.metadata.generation++;
  if (!isDeleting(previous)) return { object };

  const { finalizers = [] } = object.metadata;
  const added = finalizers.filter((finalizer) => !held.includes(finalizer));
  if (added.length > 0) {
    const problem = forbidden("metadata.finalizers", `none can be added once deletion has begun: ${added.join(", ")}`);
    throw invalidObject(kind, name, [problem]);
  }
  return { object, gone: finalizers.length === 0 };
}

/** The first deletion settles what becomes of dependents. A later one can only shorten the grace period. */
export function deleted(kind: Kind, previous: Resource, options: DeleteOptions, now: Instant): Outcome {
  const { preconditions = {}, propagationPolicy, gracePeriodSeconds: grace } = options;
  checkPreconditions(kind, previous, preconditions);
  const object = structuredClone(previous);
  const { metadata } = object;
  if (!isDeleting(previous)) {
    const overruled: string[] = propagationPolicy ? Object.values(FINALIZER_OF_POLICY).flat() : [];
    const kept = (metadata.finalizers ?? []).filter((finalizer) => !overruled.includes(finalizer));
    // The garbage collector, which lifts these, does not follow what expires by itself.
    const policy = kind.lifetimeSeconds ? undefined : propagationPolicy;
    metadata.finalizers = [...kept, ...FINALIZER_OF_POLICY[policy ?? "Background"]];
    metadata.deletionTimestamp = timestamp(now);
    metadata.generation++;
  }
  if (grace !== undefined)
    metadata.deletionGracePeriodSeconds = Math.min(grace, metadata.deletionGracePeriodSeconds ?? grace);
  // No validation: an object that today's rules would refuse can still be deleted.
  kind.normalize?.(object);
  return { object, gone: !metadata.finalizers?.length };
}

const isKnown = (kind: Kind, field: string) => Object.hasOwn(kind.schema.properties, field);

function checkPreconditions(kind: Kind, { metadata }: Resource, { uid, resourceVersion }: Fields): void {
  for (const [field, value] of Object.entries({ uid, resourceVersion })) {
    if (typeof (value ?? "") === "string") continue;
    throw invalidObject(kind, metadata.name, [invalid(`metadata.${field}`, "must be text: put the value in quotes")]);
  }
  if (uid && uid !== metadata.uid) {
    throw conflict(
      kind,
      metadata.name,
      `its uid is ${metadata.uid}, not ${uid}: it was deleted and made again; read it anew`,
    );
  }
  if (resourceVersion && resourceVersion !== metadata.resourceVersion) {
    const why = "the object has been modified; please apply your changes to the latest version and try again";
    throw conflict(kind, metadata.name, why);
  }
}

/** A copy of the candidate in its stored form. */
function checked(kind: Kind, candidate: Fields, previous?: Resource): Resource {
  const object = structuredClone({ apiVersion: kind.apiVersion, kind: kind.kind, ...candidate }) as Resource;
  const problems = validate(kind, object, previous);
  const { metadata } = object;
  if (problems.length > 0) throw invalidObject(kind, typeof metadata.name === "string" ? metadata.name : "", problems);
  metadata.finalizers = [...new Set([...(metadata.finalizers ?? []), ...(isDeleting(object) ? [] : kind.finalizers)])];
  // Kubernetes stores no empty collection here, so writing one is no change.
  for (const field of ["labels", "annotations", "finalizers", "ownerReferences", "managedFields"] as const) {
    if (Object.keys(metadata[field] ?? {}).length === 0) delete metadata[field];
  }
  return object;
}
