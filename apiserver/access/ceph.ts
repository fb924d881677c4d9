import { CEPH_KEYS, cephSecret, nodeSecret, osdSecret } from "../../resources/ceph.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { Secret } from "../../resources/core/secret.ts";
import type { FieldRequirement } from "../../resources/definition/field-query.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { Fence } from "../../resources/fence.ts";
import { Node } from "../../resources/node.ts";
import { OSD } from "../../resources/osd.ts";
import { Pool } from "../../resources/pool.ts";
import type { Objects } from "./objects.ts";
import { type ObjectAction, READ } from "./rules.ts";

/** The fields of a status that are the steward's to write. */
const REPORTED = new Map<Kind, string[]>([
  [Cluster, ["ceph"]],
  [OSD, ["ceph"]],
  [Fence, ["ceph"]],
  [Pool, ["ceph", "problem", "capacity", "available", "used"]],
]);

const clusterIn = (objects: Objects) => objects.get(Cluster, { name: CLUSTER_NAME });

const isSteward = (node: string, objects: Objects) => clusterIn(objects)?.status.cephSetup?.steward === node;

export const stewardFields = (node: string, kind: Kind, objects: Objects): string[] =>
  isSteward(node, objects) ? [...(REPORTED.get(kind) ?? [])] : [];

function needsKeys(name: string, secret: string | undefined, objects: Objects): boolean {
  const node = objects.get(Node, { name });
  if (!node || secret === undefined) return false;
  if (secret === nodeSecret(node.metadata.uid).name) return true;
  const ofAdmin = clusterIn(objects)?.spec.ceph?.external?.secretName ?? cephSecret.name;
  if (node.spec.role === "Coordinator" && secret === ofAdmin) return true;
  return objects
    .list(OSD)
    .some(({ metadata, spec }) => spec.nodeName === name && osdSecret(metadata.uid).name === secret);
}

/** What an agent may do for Ceph: read the keys that its node needs and, as the steward, see all and report on it. */
export function cephAllows(
  node: string,
  kind: Kind,
  { verb, resource, namespace, name, fieldSelector = [] }: ObjectAction & { fieldSelector?: FieldRequirement[] },
  objects: Objects,
): boolean {
  const [, subresource] = resource.split("/");
  if (subresource) return subresource === "status" && stewardFields(node, kind, objects).length > 0;
  if (!READ.includes(verb)) return false;
  if (kind !== Secret) return (kind === Node || kind === OSD || kind === Fence) && isSteward(node, objects);
  if (namespace !== SYSTEM_NAMESPACE) return false;
  if (verb === "get") return needsKeys(node, name, objects);
  const ofCeph = fieldSelector.some(({ field, value, equal }) => equal && field === "type" && value === CEPH_KEYS);
  return ofCeph && isSteward(node, objects);
}
