import type { Kind } from "../resources/definition/kind.ts";
import { ApiError } from "../runtime/api-error.ts";
import { type Identity, nodeOf } from "../runtime/identities.ts";
import type { Rights } from "./access/rights.ts";
import { type Action, describeAction, isReserved, type ObjectAction, READ } from "./access/rules.ts";
import { isShared } from "./access/shared.ts";
import type { ParsedRequest } from "./request.ts";

/** On what terms something is allowed. */
export interface Permit {
  /** Set where the caller sees only what is open to namespaces with these labels. */
  windows?: Record<string, string>[];
}

export function actionOf(request: ParsedRequest): Action {
  if (request.type === "path") return request;
  const { verb, resource, subresource, fieldSelector } = request;
  // As in Kubernetes, a rule for named objects also allows a list or watch that asks for one of them.
  const selected = fieldSelector.find(({ field, equal }) => equal && field === "metadata.name")?.value;
  const name = request.name ?? (verb === "list" || verb === "watch" ? selected : undefined);
  return { ...request, resource: subresource ? `${resource}/${subresource}` : resource, name };
}

/** Undefined where the caller may not do this. */
export type Authorize = (caller: Identity, action: Action) => Permit | undefined;

export function authorizer(rights: Rights, kinds: readonly Kind[]): Authorize {
  return (caller, action) => {
    if ("path" in action) return rights.allows(caller, action) ? {} : undefined;
    const kind = kinds.find(({ group, plural }) => group === action.group && plural === action.resource.split("/")[0]);
    // kubectl auth can-i names a namespace even for a kind that has none.
    if (rights.allows(caller, kind?.namespaced === false ? { ...action, namespace: undefined } : action)) return {};
    if (!kind || !isShared(kind) || action.resource !== kind.plural || !READ.includes(action.verb)) return undefined;
    const windows = rights.windowsOn(kind, caller, action);
    return windows.length > 0 ? { windows } : undefined;
  };
}

/** It depends on nothing that is stored, so it cannot tell whether an object or a namespace exists. */
export function denial(caller: Identity, action: Action): ApiError {
  const refusal = `User "${caller.user}" cannot ${describeAction(action)}`;
  if ("path" in action) return new ApiError(403, "Forbidden", `forbidden: ${refusal}`);
  const { group, name } = action;
  const [kind] = action.resource.split("/");
  const subject = `${kind}${group && `.${group}`}${name ? ` "${name}"` : ""}`;
  const message = `${subject} is forbidden: ${refusal}; ${wayOut(caller, action)}`;
  return new ApiError(403, "Forbidden", message, { name, group, kind });
}

function wayOut(caller: Identity, action: ObjectAction): string {
  if (nodeOf(caller)) return "an agent reaches only what is on its own node, and only while that Node exists";
  return isReserved(action) ? "that is for the cluster's administrators" : "see: kubectl auth can-i --list";
}
