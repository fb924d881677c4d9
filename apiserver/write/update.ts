import type { Resource } from "../../resources/definition/metadata.ts";
import type { JsonSchema } from "../../resources/definition/published-schema.ts";
import { answer } from "../answer.ts";
import { decodeJson, forContentType, readBytes, readObject } from "../body/read-body.ts";
import type { Call } from "../endpoint.ts";
import { patchTypes } from "../patch/patch-types.ts";
import { presentationFor } from "../read/presentation.ts";
import { notFound } from "../refusals.ts";
import type { Services } from "../services.ts";
import { intentOf } from "./intent.ts";
import { updated } from "./lifecycle.ts";

export async function update(call: Call, services: Services): Promise<void> {
  const body = await readObject(call.incoming, services.clock);
  await rewrite(call, services, () => body);
}

export async function patch(call: Call, services: Services): Promise<void> {
  const apply = forContentType(call.incoming, patchTypes);
  const body = decodeJson(await readBytes(call.incoming, services.clock));
  await rewrite(call, services, (previous) => apply(previous, body, call.kind.schema as JsonSchema));
}

async function rewrite(call: Call, { writer, clock }: Services, edit: (previous: Resource) => unknown): Promise<void> {
  const presentation = presentationFor(call, clock);
  const intent = intentOf(call);
  const { snapshot } = await writer.write(intent, (previous) => {
    if (!previous) throw notFound(call.kind, intent.name);
    return updated(call.kind, previous, edit(previous), call.subresource);
  });
  answer(call.response, 200, presentation.object(snapshot));
}
