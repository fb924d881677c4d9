import { LEASE_HEADER, Lease, NOT_LEADER } from "../../resources/core/lease.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { badRequest } from "../refusals.ts";
import type { Admission } from "./admission.ts";

/** Refuses a deposed leader's writes. A renewal that lands in between only makes the writer look again. */
export const leaderFence: Admission = ({ lease, kind, name: target }, transaction) => {
  if (lease === undefined) return;
  const [, namespace, name, holder] = /^([^/]+)\/([^/]+)\/(.+)$/.exec(lease) ?? [];
  if (!name) throw badRequest(`the header ${LEASE_HEADER} must be NAMESPACE/NAME/HOLDER`);
  const actual = transaction.read(Lease, { namespace, name })?.spec.holderIdentity;
  if (actual === holder) return;
  const message = `${kind.kind} ${target} was not written: ${holder} does not hold the Lease ${namespace}/${name}; stop leading`;
  throw new ApiError(409, NOT_LEADER, message);
};
