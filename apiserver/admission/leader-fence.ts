import { LEASE_HEADER, Lease, NOT_LEADER } from "../../resources/core/lease.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { controllers } from "../../runtime/identities.ts";
import type { Caller } from "../access/caller.ts";
import type { Rights } from "../access/rights.ts";
import { actionOn } from "../access/rules.ts";
import { denial } from "../authorize.ts";
import { badRequest } from "../refusals.ts";
import type { Admission } from "./admission.ts";

/** Refuses a deposed leader's writes. A renewal that lands in between only makes the writer look again. */
export function leaderFence(rights: Rights): Admission {
  return ({ lease, kind, name: target, caller }, transaction) => {
    if (lease === undefined) return;
    const [, namespace, name, holder] = /^([^/]+)\/([^/]+)\/(.+)$/.exec(lease) ?? [];
    if (!name) throw badRequest(`the header ${LEASE_HEADER} must be NAMESPACE/NAME/HOLDER`);
    // The answer tells who holds the Lease.
    const reading = actionOn("get", Lease, { namespace, name });
    // The leader is as fenced when it acts as a GitSync's account.
    const isLeader = (caller as Caller).impersonator === controllers.user;
    if (!isLeader && !rights.allows(caller, reading)) throw denial(caller, reading);
    const actual = transaction.read(Lease, { namespace, name })?.spec.holderIdentity;
    if (actual === holder) return;
    const message = `${kind.kind} ${target} was not written: ${holder} does not hold the Lease ${namespace}/${name}; stop leading`;
    throw new ApiError(409, NOT_LEADER, message);
  };
}
