import { measureOf, ResourceQuota, readAmount } from "./core/resource-quota.ts";
import type { Kind } from "./definition/kind.ts";
import { keyOf, type Reference, type Resource } from "./definition/metadata.ts";
import type { All } from "./node-removal.ts";
import { claimsOf, countedKinds, imageSizes, usageOf } from "./usage.ts";

interface Objects {
  all: All;
  get<T extends Resource>(kind: Kind<T>, reference: Reference): T | undefined;
}

interface Write {
  kind: Kind;
  before: Resource | undefined;
  after: Resource;
}

/** One limit of a ResourceQuota, with its use now and after a change. */
export interface QuotaUse<W> {
  quota: ResourceQuota;
  key: string;
  now: number;
  afterwards: number;
  isOver: boolean;
  /** Whoever is over a lowered limit can still do all that adds nothing. */
  isRefused: boolean;
  /** The writes that add to it. */
  raising: W[];
}

/** The objects as they would be after these writes. */
export function afterWrites(objects: Objects, writes: Write[]): Objects {
  const idOf = (kind: Kind, { name, namespace }: Reference) =>
    `${kind.kind} ${keyOf({ name, namespace: kind.namespaced ? namespace : undefined })}`;
  const written = new Map(writes.map(({ kind, after }) => [idOf(kind, after.metadata), after]));
  return {
    all: <T extends Resource>(kind: Kind<T>) => [
      ...objects.all(kind).filter(({ metadata }) => !written.has(idOf(kind, metadata))),
      ...writes.flatMap((write) => (write.kind === kind ? [write.after as T] : [])),
    ],
    get: <T extends Resource>(kind: Kind<T>, reference: Reference) =>
      (written.get(idOf(kind, reference)) as T | undefined) ?? objects.get(kind, reference),
  };
}

/** The limits of the namespaces that these writes touch, with all of them taken together. A dry run sees only one. */
export function quotaUse<W extends Write>(objects: Objects, writes: W[]): QuotaUse<W>[] {
  const future = afterWrites(objects, writes);
  const touched = new Set(writes.map(({ after }) => after.metadata.namespace));
  const quotas = future.all(ResourceQuota).filter(({ metadata }) => touched.has(metadata.namespace));
  const limited = new Set(quotas.map(({ metadata }) => metadata.namespace));
  const claims = (kind: Kind, object: Resource | undefined) =>
    object && countedKinds.includes(kind)
      ? claimsOf(kind, object, imageSizes(future, object.metadata.namespace ?? ""))
      : [];
  const [present, coming] = [objects, future].map((state) => {
    const found = new Map([...limited].map((namespace) => [namespace, [] as ReturnType<typeof claims>]));
    for (const kind of limited.size > 0 ? countedKinds : []) {
      for (const one of state.all(kind)) found.get(one.metadata.namespace)?.push(...claims(kind, one));
    }
    return found;
  });

  return quotas.flatMap((quota) => {
    const { namespace } = quota.metadata;
    const usages = [present, coming].map((found) => usageOf(found?.get(namespace) ?? []));
    const own = writes
      .filter(({ after }) => after.metadata.namespace === namespace)
      .map((write) => ({
        write,
        had: usageOf(claims(write.kind, write.before)),
        wants: usageOf(claims(write.kind, write.after)),
      }));
    return Object.entries(quota.spec.hard).map(([key, text]) => {
      const of = (usage: Map<string, number>) => usage.get(measureOf(key)) ?? 0;
      const [now = 0, afterwards = 0] = usages.map(of);
      const limit = readAmount(key, text);
      const isOver = !("amount" in limit) || afterwards > limit.amount;
      const raising = own.filter(({ had, wants }) => of(wants) > of(had)).map(({ write }) => write);
      return { quota, key, now, afterwards, isOver, isRefused: isOver && afterwards > now, raising };
    });
  });
}
