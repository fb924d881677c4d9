import { verdictOf } from "../../resources/definition/conditions.ts";
import { isFinished, Migration } from "../../resources/migration.ts";
import { Node } from "../../resources/node.ts";
import { Eviction } from "../../resources/views/eviction.ts";
import { Pod } from "../../resources/views/pod.ts";
import { hasEnded, VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { minutes, seconds, sleep } from "../../runtime/clock.ts";
import { answer } from "../answer.ts";
import { isFields } from "../body/document.ts";
import { readObject } from "../body/read-body.ts";
import type { Call, Endpoint } from "../endpoint.ts";
import { conflict, notFound } from "../refusals.ts";
import type { Services } from "../services.ts";
import { deleteOptions } from "../write/delete-options.ts";
import { isDryRun } from "../write/intent.ts";
import { created } from "../write/lifecycle.ts";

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
  const running = () => {
    const found = cache.get(VirtualMachineInstance, { name, namespace })?.object;
    return found && !hasEnded(found) ? found : undefined;
  };
  await cache.catchUp();
  const instance = running();
  if (!instance) throw notFound(Pod, name);
  const { uid = instance.metadata.uid } = options.preconditions ?? {};
  if (uid !== instance.metadata.uid) throw conflict(Pod, name, `its uid is not ${uid}`);

  let migration = await migrationFor(instance, dryRun, call, services);
  // A guest that is moved by a restart has no Pod while its disks are still being copied.
  const hasLeft = () => dryRun || migration.status.phase === "Succeeded";
  for (const began = clock.elapsed(); !hasLeft(); await sleep(clock, 50)) {
    migration = cache.get(Migration, migration.metadata)?.object ?? migration;
    const { state, message } = verdictOf(migration);
    if (hasLeft() || (state !== "Stalled" && clock.elapsed() - began < PATIENCE)) continue;
    const standing = state === "Stalled" ? "cannot move" : "is still moving";
    throw new ApiError(429, "TooManyRequests", `VM ${instance.spec.virtualMachine.name} ${standing}: ${message}`);
  }
  answer(
    response,
    201,
    JSON.stringify({ apiVersion: "v1", kind: "Status", metadata: {}, status: "Success", code: 201 }),
  );
}

/** The VM's move that is open or has just failed, or else a new one. */
async function migrationFor(
  { metadata: { namespace }, spec }: VirtualMachineInstance,
  dryRun: boolean,
  { caller }: Call,
  { cache, writer, clock, newUid }: Services,
): Promise<Migration> {
  const virtualMachine = spec.virtualMachine.name;
  const counts = (migration: Migration) =>
    !isFinished(migration) ||
    (migration.status.phase === "Failed" && clock.now() - Date.parse(migration.status.finishedAt ?? "") < BACK_OFF);
  const draining = cache.get(Node, { name: spec.nodeName })?.object.spec.unschedulable ? spec.nodeName : undefined;
  const found = [...cache.of(Migration).list(cache.revision, namespace)]
    .map(({ object }) => object as Migration)
    .find((one) => one.spec.virtualMachine === virtualMachine && one.spec.draining === draining && counts(one));
  if (found) return found;

  const uid = newUid();
  const metadata = { name: `${virtualMachine}-${uid.slice(0, 8)}`, namespace };
  const manifest = { metadata, spec: { virtualMachine, ...(draining && { draining }) } };
  const { snapshot } = await writer.write({ kind: Migration, ...metadata, caller, dryRun }, (previous) =>
    previous ? { object: previous } : created(Migration, manifest, uid, clock.now()),
  );
  return snapshot.object as Migration;
}
