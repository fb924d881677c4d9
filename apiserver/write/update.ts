import type { Resource } from "../../resources/definition/metadata.ts";
import type { Fields } from "../../runtime/documents/document.ts";
import { updated } from "../../runtime/writes/lifecycle.ts";
import { withUpdateRecorded } from "../../runtime/writes/ownership.ts";
import { answer } from "../answer.ts";
import { readObject } from "../body/read-body.ts";
import type { Call } from "../endpoint.ts";
import { presentationFor } from "../read/presentation.ts";
import { notFound } from "../refusals.ts";
import type { Services } from "../services.ts";
import { editedThrough } from "../views/projection.ts";
import { authorOf } from "./author.ts";
import { intentOf } from "./intent.ts";

export async function update(call: Call, services: Services): Promise<void> {
  const body = await readObject(call.incoming, services.clock);
  await rewrite(call, services, () => body);
}

/** Replaces an object with what `edit` makes of it. */
export async function rewrite(call: Call, { writer, clock }: Services, edit: (previous: Resource) => unknown) {
  const { kind, view, subresource, response } = call;
  const presentation = presentationFor(call, clock);
  const intent = intentOf(call);
  const author = authorOf(call, clock);
  const { snapshot } = await writer.write(intent, (previous) => {
    if (!previous) throw notFound(view?.kind ?? kind, intent.name);
    const written = editedThrough(view, previous, edit);
    const { object: next, gone } = updated(kind, previous, written, subresource);
    return { object: withUpdateRecorded(kind, { previous, next, written: written as Fields }, author), gone };
  });
  answer(response, 200, presentation.object(snapshot));
}
