import { isDeepStrictEqual } from "node:util";
import { Allocation } from "../../resources/allocation.ts";
import { Provider } from "../../resources/provider.ts";
import type { Rights } from "../access/rights.ts";
import { actionOn } from "../access/rules.ts";
import { forbidden } from "../refusals.ts";
import type { Admission } from "./admission.ts";

const OVERRIDES = ["providers", "force"] as const;

/** All that an override bears on. Its owner may still commit it, release it, rename it and hold it for longer. */
const request = ({ spec: { state: _s, holdFor: _h, displayName: _d, candidates: _c, ...rest } }: Allocation) => rest;

/** Naming providers, and going past capacity, are for those who could as well edit the Providers. */
export function allocationOverrides(rights: Rights): Admission {
  return ({ kind, name, caller, ...write }) => {
    if (kind !== Allocation || !write.next) return;
    const [previous, next] = [write.previous as Allocation | undefined, write.next as Allocation];
    const used = OVERRIDES.filter((field) => next.spec[field]).map((field) => `spec.${field}`);
    if (used.length === 0 || (previous && isDeepStrictEqual(request(previous), request(next)))) return;
    if (rights.allows(caller, actionOn("update", Provider))) return;
    const why = `only an administrator, who may update Providers, can make or change a request with ${used.join(" and ")}`;
    throw forbidden(kind, name, `${why}; leave that out`);
  };
}
