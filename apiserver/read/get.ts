import { answer } from "../answer.ts";
import type { Call } from "../endpoint.ts";
import { notFound } from "../refusals.ts";
import { wholeNumber } from "../request.ts";
import type { Services } from "../services.ts";
import { appearance } from "./appearance.ts";
import { awaitFresh } from "./freshness.ts";
import { presentationFor } from "./presentation.ts";

export async function get(call: Call, { cache, clock }: Services): Promise<void> {
  const { kind, name = "", namespace, query, response, view } = call;
  const presentation = presentationFor(call, clock);
  await awaitFresh(cache, wholeNumber(query, "resourceVersion"));
  const found = cache.get(kind, { name, namespace });
  if (!found || !appearance(call, found.object)) throw notFound(view?.kind ?? kind, name);
  answer(response, 200, presentation.object(found));
}
