import { CEPH_KEYS } from "../../resources/ceph.ts";
import { Cluster } from "../../resources/cluster.ts";
import { Secret } from "../../resources/core/secret.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { isDeleting, keyOf, ownersOf } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { OSD } from "../../resources/osd.ts";
import { isShared, Pool } from "../../resources/pool.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { poolOf, Volume } from "../../resources/volume.ts";
import type { Objects } from "../access/objects.ts";
import { forbidden } from "../refusals.ts";
import type { Admission } from "./admission.ts";

function poolObstacle(pool: Pool, objects: Objects): string | undefined {
  if (!isShared(pool) || !pool.status.ceph) return undefined;
  const { name } = pool.metadata;
  const [first, ...more] = [
    ...objects.list(Volume).filter((volume) => [volume.spec.pool, poolOf(volume)].includes(name)),
    ...objects.list(Snapshot).filter(({ status }) => status.volumes?.some((part) => part.pool === name)),
  ].filter((object) => !isDeleting(object));
  const others = more.length > 0 ? ` and ${more.length} more` : "";
  return (
    first &&
    `it holds the ${first.kind} ${keyOf(first.metadata)}${others}; delete those first, or move them to another Pool`
  );
}

function keysObstacle(secret: Secret, objects: Objects): string | undefined {
  const [owner] = secret.type === CEPH_KEYS ? ownersOf(secret) : [];
  const kind = [Cluster, Node, OSD].find((one) => one.kind === owner?.kind) as Kind | undefined;
  if (!owner || !kind || objects.get(kind, owner)?.metadata.uid !== owner.uid) return undefined;
  return `Ceph cannot do without it, and it goes with the ${owner.kind} ${owner.name}`;
}

/** A deletion cannot be taken back, so one that would hang over Volumes or lock Skerry out of Ceph never begins. */
export function cephRemoval(objects: Objects): Admission {
  return ({ kind, name, previous, next }) => {
    if (!previous || isDeleting(previous) || (next && !isDeleting(next))) return;
    const problem =
      (kind === Pool && poolObstacle(previous as Pool, objects)) ||
      (kind === Secret && keysObstacle(previous as Secret, objects));
    if (problem) throw forbidden(kind, name, problem);
  };
}
