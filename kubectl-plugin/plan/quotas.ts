import { formatAmount, measureOf, ResourceQuota } from "../../resources/core/resource-quota.ts";
import { type QuotaUse, quotaUse } from "../../resources/quota-use.ts";
import { countedKinds } from "../../resources/usage.ts";
import type { Readable } from "../readable.ts";
import type { Gaps, QuotaLine, Write } from "./model.ts";

/** The limits that the writes bear on. Where one would be exceeded, the writes that add to it get an obstacle. */
export async function planQuotas(writes: Write[], cluster: Readable, gap: Gaps): Promise<QuotaLine[]> {
  const namespaces = [...new Set(writes.flatMap(({ after }) => after.metadata.namespace ?? []))];
  for (const namespace of namespaces.filter((one) => !cluster.covers(ResourceQuota, one))) {
    gap("you may not list ResourceQuotas, so no quota was checked in", namespace);
  }
  const quotas = writes.filter(({ kind }) => kind === ResourceQuota).map(({ after }) => after);
  if (quotas.length + cluster.all(ResourceQuota).length === 0) return [];
  await cluster.list(countedKinds, namespaces);

  return quotaUse(cluster, writes).flatMap((use) => {
    const { quota, key, now, afterwards, raising, isRefused } = use;
    const { name, namespace = "" } = quota.metadata;
    if (now === afterwards && !quotas.includes(quota)) return [];
    if (!isCountable(use, cluster)) {
      gap("you may not list all that counts against these limits", `${key} of ${namespace}/${name}`);
      return [];
    }
    const limit = quota.spec.hard[key] ?? "";
    for (const { entry } of isRefused ? raising : [])
      entry.obstacle ??= `it adds to ${key}, which exceeds quota ${name}`;
    const amounts = { now: formatAmount(key, now), afterwards: formatAmount(key, afterwards), limit };
    return [{ namespace, name, resource: key, ...amounts, exceeded: isRefused }];
  });
}

/** Only Skerry's own kinds take CPUs, memory and storage. */
function isCountable({ quota, key }: QuotaUse<Write>, cluster: Readable): boolean {
  const counted = /^count\/(\w+)/.exec(measureOf(key))?.[1];
  return countedKinds
    .filter(({ plural, group }) => (counted ? plural === counted : group === "skerry.dev"))
    .every((kind) => cluster.covers(kind, quota.metadata.namespace));
}
