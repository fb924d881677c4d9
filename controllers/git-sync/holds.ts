import type { Resource } from "../../resources/definition/metadata.ts";
import { CONFIRM, type GitSync, type Held } from "../../resources/git-sync.ts";
import { digest } from "../../resources/inline-volumes.ts";

export interface Hold extends Held {
  /** The object that is there now, and the manifest that would be applied. */
  live: Resource | undefined;
  manifest?: object;
}

/**
 * The code that confirms these holds. Its first half stands for the list, and its second for the moment at which that
 * was first shown, so an annotation that is left behind confirms nothing later, not even the same list.
 */
export function confirmationOf(holds: Hold[], { metadata, status }: GitSync): string | undefined {
  if (holds.length === 0) return undefined;
  const lines = holds.map(({ live, ...hold }) => JSON.stringify([live?.metadata.uid, hold]));
  const list = digest(lines.sort().join()).slice(0, 12);
  if (status.confirmation?.startsWith(list)) return status.confirmation;
  return `${list}-${digest(metadata.uid, metadata.resourceVersion).slice(0, 8)}`;
}

/** The ids of the holds that the sync's annotation confirms. */
export function confirmed(holds: Hold[], sync: GitSync): Set<string> {
  const [code, ...named] = sync.metadata.annotations?.[CONFIRM]?.trim().split(/[\s,]+/) ?? [];
  if (!code || code !== sync.status.confirmation || code !== confirmationOf(holds, sync)) return new Set();
  return new Set(holds.map(({ object }) => object).filter((id) => named.length === 0 || named.includes(id)));
}
