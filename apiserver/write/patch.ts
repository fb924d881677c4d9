import { Namespace } from "../../resources/core/namespace.ts";
import type { JsonSchema } from "../../resources/definition/published-schema.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { decodeJson, forContentType, readBytes } from "../body/read-body.ts";
import type { Call } from "../endpoint.ts";
import { APPLY_PATCH, patchTypes } from "../patch/patch-types.ts";
import { badRequest } from "../refusals.ts";
import { isSet } from "../request.ts";
import type { Services } from "../services.ts";
import { serverSideApply } from "./apply.ts";
import { rewrite } from "./update.ts";

/**
 * `kubectl apply --force` answers Invalid or Conflict by deleting the object, so a misspelt field would cost a VM its
 * disks. It stops at BadRequest. Nothing in its patch shows whether --force was given.
 */
function withoutRecreation({ kind, query }: Call, error: unknown): unknown {
  const irreplaceable = kind === Namespace || kind.categories.includes("skerry");
  const atRisk = irreplaceable && query.get("fieldManager") === "kubectl-client-side-apply";
  return atRisk && isApiError(error, "Invalid", "Conflict") ? badRequest(error.message) : error;
}

const handlers = new Map([[APPLY_PATCH, serverSideApply]]);
for (const [type, patched] of patchTypes) {
  handlers.set(type, async (call, services) => {
    if (isSet(call.query, "force")) throw badRequest("force is only for server-side apply; leave it out");
    const body = decodeJson(await readBytes(call.incoming, services.clock));
    const { schema } = call.view?.kind ?? call.kind;
    await rewrite(call, services, (previous) => patched(previous, body, schema as JsonSchema)).catch((error) => {
      throw withoutRecreation(call, error);
    });
  });
}

export const patch = (call: Call, services: Services): Promise<void> =>
  forContentType(call.incoming, handlers)(call, services);
