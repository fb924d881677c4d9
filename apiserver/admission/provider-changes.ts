import { isDeepStrictEqual } from "node:util";
import { Holdings } from "../../placement/allocation/holdings.ts";
import { type Branch, ProviderTree } from "../../placement/allocation/tree.ts";
import { Allocation, sharesOf } from "../../resources/allocation.ts";
import { backedResources, Provider } from "../../resources/provider.ts";
import { writeAmount } from "../../resources/values/amount.ts";
import type { Objects } from "../access/objects.ts";
import { forbidden } from "../refusals.ts";
import type { Admission } from "./admission.ts";

/** What Allocations hold of a provider, and would no longer find there. */
function takenAway(branch: Branch, after: ProviderTree, before: ProviderTree, held: Holdings): string | undefined {
  const { name, offers, backing } = branch;
  const old = before.get(name);
  for (const [resource, amount] of old ? held.of(name) : []) {
    if (!old || amount.value === 0 || (backing && backedResources(backing).includes(resource))) continue;
    const [had, has] = [old.offers.get(resource), offers.get(resource)];
    const dropped = [...held.names(resource)].find((one) => had?.names?.has(one) && !has?.names?.has(one));
    if (dropped) return `the ${resource} ${dropped} of ${name} is in use`;
    const left = has?.unit === amount.unit ? after.capacity(branch, resource) : 0;
    if (left >= amount.value || left >= before.capacity(old, resource)) continue;
    return `${name} would have ${writeAmount({ ...amount, value: left })} of ${resource}, and ${writeAmount(amount)} is in use`;
  }
  return undefined;
}

/**
 * Refuses a mistake while its author is there to read of it. Two writes at once can still slip past,
 * and then the Provider's status says the same. A missing parent is let through, since it may be next in the file.
 */
export function providerChanges(objects: Objects): Admission {
  return ({ kind, name, ...write }) => {
    if (kind !== Provider || !write.next) return;
    const [previous, next] = [write.previous as Provider | undefined, write.next as Provider];
    if (isDeepStrictEqual(next.spec, previous?.spec ?? {})) return;
    const stored = objects.list(Provider);
    const [before, after] = [new ProviderTree(stored, previous), new ProviderTree(stored, next)];
    const { fault, members = [] } = after.get(name) ?? {};
    if (fault && fault.reason !== "ParentMissing" && !isDeepStrictEqual(fault, before.get(name)?.fault)) {
      throw forbidden(kind, name, fault.message);
    }
    if (!previous) return;
    const held = new Holdings(objects.list(Allocation).flatMap(sharesOf));
    for (const member of members.filter((one) => !after.closedBy(one.name))) {
      const loss = takenAway(member, after, before, held);
      if (loss)
        throw forbidden(kind, name, `${loss}. Release Allocations first, or set spec.closed to shrink it anyway`);
    }
  };
}
