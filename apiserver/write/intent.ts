import { LEASE_HEADER } from "../../resources/core/lease.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Reference } from "../../resources/definition/metadata.ts";
import type { Identity } from "../../runtime/identities.ts";
import type { Call } from "../endpoint.ts";
import { badRequest } from "../refusals.ts";
import type { Verb } from "../request.ts";

/** Who wants to write which object, and on what terms. */
export interface Intent extends Reference {
  kind: Kind;
  subresource?: string | undefined;
  caller: Identity;
  /** Of the request, where there is one. A patch creates when it is a server-side apply. */
  verb?: Verb;
  dryRun?: boolean;
  /** The value of LEASE_HEADER. */
  lease?: string | undefined;
}

export function intentOf({ kind, namespace, name = "", subresource, caller, verb, query, incoming }: Call): Intent {
  const lease = incoming.headers[LEASE_HEADER]?.toString();
  return { kind, namespace, name, subresource, caller, verb, lease, dryRun: isDryRun(query.getAll("dryRun")) };
}

export function isDryRun(stages: string[]): boolean {
  if (stages.some((stage) => stage !== "All")) throw badRequest('dryRun must be "All", or left out');
  return stages.length > 0;
}
