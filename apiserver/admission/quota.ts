import { Namespace } from "../../resources/core/namespace.ts";
import { formatAmount, measureOf, ResourceQuota, readAmount } from "../../resources/core/resource-quota.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Sandbox } from "../../resources/sandbox.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { foreseen } from "../../resources/snapshot-sources.ts";
import { type Claim, claimsOf, countedKinds, imageSizes, quotaStatus, usageOf } from "../../resources/usage.ts";
import { Volume } from "../../resources/volume.ts";
import { isTrusted, nodeOf } from "../../runtime/identities.ts";
import type { Objects } from "../access/objects.ts";
import { forbidden } from "../refusals.ts";
import type { Intent } from "../write/intent.ts";
import type { Admission } from "./admission.ts";

type Usage = Map<string, number>;

const storageIn = (claims: Claim[]) => usageOf(claims).get("storage") ?? 0;

const limitsStorage = (namespace: string, objects: Objects) =>
  objects.list(ResourceQuota, namespace).some(({ spec }) => Object.keys(spec.hard).map(measureOf).includes("storage"));

function excessOver({ metadata, spec }: ResourceQuota, before: Usage, after: Usage, unsized: Claim[]): string[] {
  return Object.entries(spec.hard).flatMap(([key, text]) => {
    const measure = measureOf(key);
    const image = unsized.find((claim) => claim.measure === measure)?.awaits;
    if (image) return `failed quota: ${metadata.name}: the size of Image ${image} is not known; give the disk a size`;
    const [used = 0, wanted = 0] = [before.get(measure), after.get(measure)];
    const limit = readAmount(key, text);
    // Whoever is over a lowered limit can still do all that adds nothing.
    if (wanted <= used || ("amount" in limit && wanted <= limit.amount)) return [];
    const show = (amount: number) => `${key}=${formatAmount(key, amount)}`;
    return `exceeded quota: ${metadata.name}, requested: ${show(wanted - used)}, used: ${show(used)}, limited: ${key}=${text}`;
  });
}

/**
 * Use is summed from the objects themselves, so it cannot drift. Each write that claims more also rewrites the
 * namespace's first quota in its transaction: of two that were judged on the same sum, on any servers, one starts again.
 */
export function withinQuota(objects: Objects): Admission {
  return ({ kind, name, namespace, subresource, caller, previous, next }, transaction) => {
    // The size of a Snapshot, a clone or a Sandbox is settled when the controller puts it into the status.
    const sizes = (kind === Snapshot || kind === Volume || kind === Sandbox) && !nodeOf(caller);
    if (!namespace || !next || (subresource === "status" && !sizes)) return;
    if (kind === ResourceQuota && !previous) {
      // This stops the writes that were judged by a cache without the new quota.
      const home = transaction.read(Namespace, { name: namespace });
      if (home) transaction.put(Namespace, home);
    }
    if (!countedKinds.includes(kind)) return;

    const imageSize = imageSizes(objects, namespace);
    const claims = (object: Resource | undefined) => (object ? claimsOf(kind, object, imageSize) : []);
    const [had, wants] = [
      claims(previous),
      claims(kind === Snapshot && !previous ? foreseen(next as Snapshot, objects) : next),
    ];
    const placed = kind === Volume && (previous as Volume | undefined)?.status.nodeName;
    if (
      placed &&
      !subresource &&
      !isTrusted(caller) &&
      storageIn(wants) < storageIn(had) &&
      limitsStorage(namespace, objects)
    ) {
      // The larger size would be on disk, and counted nowhere until the node reports it.
      throw forbidden(kind, name, "its node may already have made it that large, so its size cannot be taken back");
    }
    const raised = wants.filter(({ measure, holder, amount, awaits }) =>
      had.every(
        (old) =>
          old.measure !== measure || old.holder !== holder || old.amount < amount || (awaits && old.awaits !== awaits),
      ),
    );
    if (raised.length === 0) return;
    transaction.read(Namespace, { name: namespace });
    const quotas = objects.list(ResourceQuota, namespace);
    for (const { metadata } of quotas) transaction.read(ResourceQuota, metadata);
    const [first] = quotas;
    if (!first) return;

    const others = countedKinds.flatMap((one) =>
      objects
        .list(one, namespace)
        .flatMap((object) => (one === kind && object.metadata.name === name ? [] : claimsOf(one, object, imageSize))),
    );
    const [before, after] = [usageOf([...others, ...had]), usageOf([...others, ...wants])];
    const isSized = ({ measure, holder }: Claim) =>
      others.some((other) => other.measure === measure && other.holder === holder && other.amount > 0);
    const unsized = raised.filter((claim) => claim.awaits && !isSized(claim));
    const excess = quotas.flatMap((quota) => excessOver(quota, before, after, unsized));
    if (excess.length > 0) throw forbidden(kind, name, `${excess.join("; ")}. See: kubectl describe quota`);
    const updated: ResourceQuota = { ...first, status: quotaStatus(first, after) };
    transaction.put(ResourceQuota, updated);
  };
}

/** On one server, the writes that may rewrite a quota take turns instead of starting again and again. */
export function quotaLine({ kind, namespace, subresource }: Intent, objects: Objects): string | undefined {
  const counts = namespace && !subresource && countedKinds.includes(kind);
  return counts && objects.list(ResourceQuota, namespace).length > 0 ? `quota of ${namespace}` : undefined;
}
