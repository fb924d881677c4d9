import { formatAmount, measureOf, ResourceQuota, readAmount } from "../../resources/core/resource-quota.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import type { SyncError } from "../../resources/git-sync.ts";
import { claimsOf, countedKinds, imageSizes, usageOf } from "../../resources/usage.ts";
import { idOf } from "../../runtime/git-sync/marks.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Write } from "./examine.ts";

/** Where the writes, taken together, go over a quota. A dry run judges each one as if it were alone. */
export function quotaErrors(writes: Write[], view: View): SyncError[] {
  const written = new Map(writes.map((write) => [write.declared.id, write.after]));
  const afterwards = <T extends Resource>(kind: Kind<T>): T[] => [
    ...view.all(kind).filter(({ metadata }) => !written.has(idOf(kind, metadata))),
    ...writes.filter(({ declared }) => declared.kind === kind).map(({ after }) => after as T),
  ];
  const touched = new Set(writes.map(({ declared }) => declared.namespace));

  return afterwards(ResourceQuota)
    .filter(({ metadata }) => touched.has(metadata.namespace))
    .flatMap(({ metadata: { name, namespace = "" }, spec }) => {
      const sizes = imageSizes(view, namespace);
      const usageIn = (kind: Kind, object: Resource | undefined) =>
        usageOf(object ? claimsOf(kind, object, sizes) : []);
      const total = (all: (kind: Kind) => Resource[]) =>
        usageOf(
          countedKinds.flatMap((kind) =>
            all(kind).flatMap((one) => (one.metadata.namespace === namespace ? claimsOf(kind, one, sizes) : [])),
          ),
        );
      const [now, then] = [total((kind) => view.all(kind)), total(afterwards)];

      return Object.entries(spec.hard).flatMap(([key, text]) => {
        const of = (usage: Map<string, number>) => usage.get(measureOf(key)) ?? 0;
        const limit = readAmount(key, text);
        if (of(then) <= of(now) || ("amount" in limit && of(then) <= limit.amount)) return [];
        const raising = writes.findLast(
          ({ declared: { kind, namespace: home }, before, after }) =>
            home === namespace && countedKinds.includes(kind) && of(usageIn(kind, after)) > of(usageIn(kind, before)),
        );
        const message =
          `exceeded quota: ${name} in namespace ${namespace} limits ${key} to ${text}, and the commit takes it to ` +
          `${formatAmount(key, of(then))}. What it prunes counts until it is gone, so remove that in an earlier commit`;
        return [{ ...raising?.declared.place(), object: raising?.declared.id, message }];
      });
    });
}
