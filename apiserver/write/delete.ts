import { isApiError } from "../../runtime/api-error.ts";
import { deleted } from "../../runtime/writes/lifecycle.ts";
import { answer } from "../answer.ts";
import { readFields } from "../body/read-body.ts";
import type { Snapshot } from "../cache/snapshot.ts";
import type { Call } from "../endpoint.ts";
import { presentationFor } from "../read/presentation.ts";
import { selectionOf } from "../read/selection.ts";
import { notFound } from "../refusals.ts";
import type { Services } from "../services.ts";
import { deleteOptions } from "./delete-options.ts";
import { intentOf, isDryRun } from "./intent.ts";

const AT_ONCE = 16;

/** Reads the request's options, and returns what deletes one object by them. */
async function deleter(call: Call, { writer, clock }: Services, isSelected = selectionOf(call)) {
  const options = deleteOptions(await readFields(call.incoming, clock), call.query);
  const intent = intentOf(call);
  const dryRun = isDryRun(options.dryRun ?? []) || intent.dryRun;
  return (name: string) =>
    writer.write({ ...intent, name, dryRun }, (previous) => {
      if (!previous || !isSelected(previous)) throw notFound(call.kind, name);
      return deleted(call.kind, previous, options, clock.now());
    });
}

export async function deleteObject(call: Call, services: Services): Promise<void> {
  const { kind, name = "", response } = call;
  const presentation = presentationFor(call, services.clock);
  const { snapshot, gone } = await (await deleter(call, services))(name);
  if (!gone) return answer(response, 200, presentation.object(snapshot));
  const details = { name, group: kind.group, kind: kind.plural, uid: snapshot.object.metadata.uid };
  answer(response, 200, JSON.stringify({ apiVersion: "v1", kind: "Status", metadata: {}, status: "Success", details }));
}

export async function deleteCollection(call: Call, services: Services): Promise<void> {
  const { cache, clock } = services;
  const presentation = presentationFor(call, clock);
  const isSelected = selectionOf(call);
  const remove = await deleter(call, services, isSelected);
  await cache.catchUp();
  const { revision } = cache;
  const chosen = [...cache.of(call.kind).list(revision, call.namespace)].filter(({ object }) => isSelected(object));
  const items: Snapshot[] = [];
  for (let from = 0; from < chosen.length; from += AT_ONCE) {
    const batch = chosen.slice(from, from + AT_ONCE).map(({ object }) => remove(object.metadata.name));
    for (const result of await Promise.allSettled(batch)) {
      if (result.status === "fulfilled") items.push(result.value.snapshot);
      else if (!isApiError(result.reason, "NotFound")) throw result.reason;
    }
  }
  answer(call.response, 200, presentation.list(items, { resourceVersion: `${revision}` }));
}
