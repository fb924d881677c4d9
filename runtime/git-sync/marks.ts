import type { Kind } from "../../resources/definition/kind.ts";
import { keyOf, type Reference, type Resource } from "../../resources/definition/metadata.ts";
import { type Fields, isFields } from "../documents/document.ts";

/** All syncs apply, by force, as this one field manager, so an object that changes hands leaves no old owner behind. */
export const SYNC_MANAGER = "skerry-git-sync";

/** The GitSync that looks after an object, as NAMESPACE/NAME. */
export const SYNCED_BY = "skerry.dev/synced-by";
/** On an object that was there before any sync declared it. */
export const ADOPTED = "skerry.dev/adopted";

export const syncOf = (object: Resource | undefined): string | undefined => object?.metadata.annotations?.[SYNCED_BY];

export const isAdopted = (object: Resource): boolean =>
  !syncOf(object) || ADOPTED in (object.metadata.annotations ?? {});

/** How a sync's status names an object. */
export const idOf = (kind: Kind, reference: Reference): string => `${kind.kind}/${keyOf(reference)}`;

/** A manifest as the sync named `by` applies it over `live`. Marks that were copied into the repository do not count. */
export function marked<M extends { metadata: Fields }>(manifest: M, by: string, live: Resource | undefined): M {
  const written = manifest.metadata.annotations ?? {};
  if (!isFields(written)) return manifest;
  const { [ADOPTED]: _copied, ...own } = written;
  const annotations = { ...own, [SYNCED_BY]: by, ...(live && isAdopted(live) && { [ADOPTED]: "true" }) };
  return { ...manifest, metadata: { ...manifest.metadata, annotations } };
}
