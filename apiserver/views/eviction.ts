import { verdictOf } from "../../resources/definition/conditions.ts";
import type { Reference } from "../../resources/definition/metadata.ts";
import { isFinished, Migration } from "../../resources/migration.ts";
import { Node } from "../../resources/node.ts";
import { Eviction } from "../../resources/views/eviction.ts";
import { Pod } from "../../resources/views/pod.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { hasEnded, VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { minutes, seconds, sleep } from "../../runtime/clock.ts";
import { isFields } from "../../runtime/documents/document.ts";
import { created } from "../../runtime/writes/lifecycle.ts";
import { answer } from "../answer.ts";
import { readObject } from "../body/read-body.ts";
import type { Cache } from "../cache/cache.ts";
import type { Call, Endpoint } from "../endpoint.ts";
import { conflict, notFound } from "../refusals.ts";
import type { Services } from "../services.ts";
import { deleteOptions } from "../write/delete-options.ts";
import { isDryRun } from "../write/intent.ts";

/** How long an answer is held back in the hope that it can be yes. */
const PATIENCE = seconds(10);
/** kubectl drain asks again every 5 s, which is too often to try a move that failed. */
const BACK_OFF = minutes(1);

export const evictionEndpoint = (services: Services): Endpoint => ({
  kind: Pod,
  subresource: "eviction",
  body: Eviction,
  verbs: { create: (call) => evict(call, services) },
});

/**
 * An eviction is granted only once the VM has left. Until then the answer is 429 with the reason, which kubectl drain
 * prints before it asks again. After a yes it would wait in silence for a move that may fail.
 */
async function evict(call: Call, services: Services): Promise<void> {
  const { name = "", namespace, query, incoming, response } = call;
  const { cache, clock } = services;
  const body = await readObject(incoming, clock);
  const options = deleteOptions(isFields(body.deleteOptions) ? body.deleteOptions : {}, query);
  const dryRun = isDryRun([...(options.dryRun ?? []), ...query.getAll("dryRun")]);
  await cache.catchUp();
  const subject = subjectOf({ name, namespace }, cache);
  if (!subject) throw notFound(Pod, name);
  const { uid } = options.preconditions ?? {};
  if (uid && subject.uid && uid !== subject.uid) throw conflict(Pod, name, `its uid is not ${uid}`);

  let migration = await migrationFor(subject, dryRun, call, services);
  const hasLeft = () => dryRun || migration.status.phase === "Succeeded";
  for (const began = clock.elapsed(); !hasLeft(); await sleep(clock, 50)) {
    migration = cache.get(Migration, migration.metadata)?.object ?? migration;
    const { state, message } = verdictOf(migration);
    if (hasLeft() || (state !== "Stalled" && clock.elapsed() - began < PATIENCE)) continue;
    const standing = state === "Stalled" ? "cannot move" : "is still moving";
    throw new ApiError(429, "TooManyRequests", `VM ${subject.virtualMachine} ${standing}: ${message}`);
  }
  answer(
    response,
    201,
    JSON.stringify({ apiVersion: "v1", kind: "Status", metadata: {}, status: "Success", code: 201 }),
  );
}

interface Subject {
  virtualMachine: string;
  /** Its node, where that is cordoned. */
  draining: string | undefined;
  /** Of the Pod, while there is one. */
  uid?: string;
}

const movesOf = ({ virtualMachine, draining }: Subject, namespace: string | undefined, cache: Cache) =>
  [...cache.of(Migration).list(cache.revision, namespace)]
    .map(({ object }) => object as Migration)
    .filter(({ spec }) => spec.virtualMachine === virtualMachine && spec.draining === draining);

/** kubectl takes "not found" for done, but a guest that moves by a restart has no Pod while its disks are copied. */
function subjectOf({ name, namespace }: Reference, cache: Cache): Subject | undefined {
  const cordoned = (node = "") => (cache.get(Node, { name: node })?.object.spec.unschedulable ? node : undefined);
  const instance = cache.get(VirtualMachineInstance, { name, namespace })?.object;
  if (instance && !hasEnded(instance)) {
    const { metadata, spec } = instance;
    return { virtualMachine: spec.virtualMachine.name, draining: cordoned(spec.nodeName), uid: metadata.uid };
  }
  const virtualMachine = name.replace(/-[^-]*$/, "");
  const vm = cache.get(VirtualMachine, { name: virtualMachine, namespace })?.object;
  const subject = { virtualMachine, draining: cordoned(vm?.status.nodeName) };
  return subject.draining && movesOf(subject, namespace, cache).length > 0 ? subject : undefined;
}

/** The VM's move that is open or has just failed, or else a new one. */
async function migrationFor(
  subject: Subject,
  dryRun: boolean,
  { caller, namespace }: Call,
  { cache, writer, clock, newUid }: Services,
): Promise<Migration> {
  const { virtualMachine, draining } = subject;
  const found = movesOf(subject, namespace, cache).find(
    (migration) =>
      !isFinished(migration) ||
      (migration.status.phase === "Failed" && clock.now() - Date.parse(migration.status.finishedAt ?? "") < BACK_OFF),
  );
  if (found) return found;

  const uid = newUid();
  const metadata = { name: `${virtualMachine}-${uid.slice(0, 8)}`, namespace };
  const manifest = { metadata, spec: { virtualMachine, ...(draining && { draining }) } };
  const { snapshot } = await writer.write({ kind: Migration, ...metadata, caller, dryRun }, (previous) =>
    previous ? { object: previous } : created(Migration, manifest, uid, clock.now()),
  );
  return snapshot.object as Migration;
}
