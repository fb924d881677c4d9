import { createHash } from "node:crypto";
import { isApiError } from "../../runtime/api-error.ts";
import { created, metadataIn, placedIn } from "../../runtime/writes/lifecycle.ts";
import { withUpdateRecorded } from "../../runtime/writes/ownership.ts";
import { answer } from "../answer.ts";
import { readObject } from "../body/read-body.ts";
import type { Call } from "../endpoint.ts";
import { presentationFor } from "../read/presentation.ts";
import { alreadyExists, badRequest } from "../refusals.ts";
import type { Services } from "../services.ts";
import { authorOf } from "./author.ts";
import { catalogueFor } from "./catalogue.ts";
import { intentOf } from "./intent.ts";

/** Without vowels, so that no word comes up. */
const LETTERS = "bcdfghjklmnpqrstvwxz2456789";
const NAME_TRIES = 8;

/** At most 63 characters, which every kind takes. */
function generatedName(prefix: string, uid: string): string {
  const bytes = createHash("sha256").update(uid).digest().subarray(0, 5);
  return prefix.slice(0, 58) + Array.from(bytes, (byte) => LETTERS[byte % LETTERS.length]).join("");
}

export async function create(call: Call, { writer, cache, clock, newUid }: Services): Promise<void> {
  const { kind, namespace, incoming, response } = call;
  const presentation = presentationFor(call, clock);
  const author = authorOf(call, clock);
  const body = await readObject(incoming, clock);
  const metadata = placedIn(namespace, metadataIn(kind, body));
  if (metadata.resourceVersion)
    throw badRequest("resourceVersion should not be set on objects to be created; remove it");
  const prefix = !metadata.name && typeof metadata.generateName === "string" && metadata.generateName;
  const catalogue = await catalogueFor(kind, body, cache);

  for (let tries = 1; ; tries++) {
    const uid = newUid();
    const named = prefix ? { ...metadata, name: generatedName(prefix, uid) } : metadata;
    const { object } = created(kind, { ...body, metadata: named }, uid, clock.now(), catalogue);
    const outcome = { object: withUpdateRecorded(kind, { written: body, next: object }, author) };
    const { name } = object.metadata;
    try {
      const { snapshot } = await writer.write({ ...intentOf(call), name }, (previous) => {
        if (previous) throw alreadyExists(kind, name);
        return outcome;
      });
      return answer(response, 201, presentation.object(snapshot));
    } catch (error) {
      if (!prefix || tries === NAME_TRIES || !isApiError(error, "AlreadyExists")) throw error;
    }
  }
}
