import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { type LabelSelector, matches } from "../../resources/definition/selector.ts";
import { Image } from "../../resources/image.ts";
import { Network } from "../../resources/network.ts";
import { Provider } from "../../resources/provider.ts";
import { FAMILIES } from "../../resources/values/ip.ts";

type Shared = Resource & { spec: { namespaceSelector?: LabelSelector }; status: object };

/** What a tenant needs of a status. The rest tells where nodes are and how they reach each other. */
const PUBLIC_STATUS = [
  "conditions",
  "observedGeneration",
  "sha256",
  "size",
  "capacity",
  "available",
  "ipv4",
  "ipv6",
  "domain",
  "warm",
];

/** Whether this is one of the cluster-wide kinds that tenants use, such as Image. */
export const isShared = (kind: Kind): boolean =>
  !kind.namespaced && kind.schema.properties.spec?.properties?.namespaceSelector !== undefined;

/** They tell of machines that are not the tenant's. */
const withoutReservations = ({ spec }: Network) =>
  Object.fromEntries(
    FAMILIES.flatMap((family) => (spec[family] ? [[family, { ...spec[family], reservations: undefined }]] : [])),
  );

/** What someone is shown of a shared object, who may read it only through namespaces with these labels. */
export function shownTo(namespaces: Record<string, string>[], object: Resource): Resource | undefined {
  const { namespaceSelector, ...spec } = (object as Shared).spec;
  if (!namespaces.some((labels) => matches(namespaceSelector, labels))) return undefined;
  // A Provider may lie below one that is closed to these namespaces, so it is shown only to those that it names.
  if (object.kind === Provider.kind && !namespaceSelector) return undefined;
  // The selector names other tenants, a URL may be signed, and kubectl keeps a copy of both in an annotation.
  const { annotations: _annotations, managedFields: _managedFields, ...metadata } = object.metadata;
  const source = object.kind === Image.kind && { source: { sha256: (object as Image).spec.source.sha256 } };
  const ranges = object.kind === Network.kind && withoutReservations(object as Network);
  const status = Object.entries((object as Shared).status).filter(([field]) => PUBLIC_STATUS.includes(field));
  return { ...object, metadata, spec: { ...spec, ...source, ...ranges }, status: Object.fromEntries(status) } as Shared;
}
