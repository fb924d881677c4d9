import { keyOf } from "../../resources/definition/metadata.ts";
import { answer } from "../answer.ts";
import type { Snapshot } from "../cache/snapshot.ts";
import type { Call } from "../endpoint.ts";
import { badRequest } from "../refusals.ts";
import { wholeNumber } from "../request.ts";
import type { Services } from "../services.ts";
import { awaitFresh, awaitRevision } from "./freshness.ts";
import { presentationFor } from "./presentation.ts";
import { selectionOf } from "./selection.ts";

// A token holds all there is to know, so any API server can serve the next page.
const tokenFor = (revision: number, lastKey: string) => Buffer.from(`${revision}/${lastKey}`).toString("base64url");

function readToken(token: string): { revision: number; after: string } {
  const [, revision, after] = /^(\d{1,15})\/(.+)$/s.exec(Buffer.from(token, "base64url").toString()) ?? [];
  if (!after) throw badRequest("continue is not a token that a list gave out; list again without it");
  return { revision: Number(revision), after };
}

export async function list(call: Call, { cache, clock }: Services): Promise<void> {
  const { kind, namespace, query, response } = call;
  const presentation = presentationFor(call, clock);
  const isSelected = selectionOf(call);
  const limit = wholeNumber(query, "limit") || Number.POSITIVE_INFINITY;
  const asked = wholeNumber(query, "resourceVersion");
  const token = query.get("continue");
  const resumed = token ? readToken(token) : undefined;
  const exact = resumed?.revision ?? (query.get("resourceVersionMatch") === "Exact" ? asked : undefined);
  await (exact ? awaitRevision(cache, exact) : awaitFresh(cache, asked));

  const revision = exact || cache.revision;
  const items: Snapshot[] = [];
  let next: string | undefined;
  for (const snapshot of cache.of(kind).list(revision, namespace, resumed?.after)) {
    if (!isSelected(snapshot.object)) continue;
    const last = items[limit - 1];
    if (last) {
      next = tokenFor(revision, keyOf(last.object.metadata));
      break;
    }
    items.push(snapshot);
  }
  answer(response, 200, presentation.list(items, { resourceVersion: `${revision}`, continue: next }));
}
