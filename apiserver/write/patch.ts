import type { JsonSchema } from "../../resources/definition/published-schema.ts";
import { decodeJson, forContentType, readBytes } from "../body/read-body.ts";
import type { Call } from "../endpoint.ts";
import { APPLY_PATCH, patchTypes } from "../patch/patch-types.ts";
import { badRequest } from "../refusals.ts";
import { isSet } from "../request.ts";
import type { Services } from "../services.ts";
import { serverSideApply } from "./apply.ts";
import { rewrite } from "./update.ts";

const handlers = new Map([[APPLY_PATCH, serverSideApply]]);
for (const [type, patched] of patchTypes) {
  handlers.set(type, async (call, services) => {
    if (isSet(call.query, "force")) throw badRequest("force is only for server-side apply; leave it out");
    const body = decodeJson(await readBytes(call.incoming, services.clock));
    const { schema } = call.view?.kind ?? call.kind;
    await rewrite(call, services, (previous) => patched(previous, body, schema as JsonSchema));
  });
}

export const patch = (call: Call, services: Services): Promise<void> =>
  forContentType(call.incoming, handlers)(call, services);
