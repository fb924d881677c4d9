import { Cluster } from "./cluster.ts";
import { ConfigMap } from "./core/config-map.ts";
import { Namespace } from "./core/namespace.ts";
import { ClusterRole, ClusterRoleBinding, Role, RoleBinding } from "./core/rbac.ts";
import { ResourceQuota } from "./core/resource-quota.ts";
import { Secret } from "./core/secret.ts";
import { ServiceAccount } from "./core/service-account.ts";
import type { Kind } from "./definition/kind.ts";
import { Node } from "./node.ts";
import { VirtualMachine } from "./virtual-machine.ts";
import { Volume } from "./volume.ts";

const among =
  (...kinds: Kind[]) =>
  (kind: Kind) =>
    kinds.includes(kind);

/** A kind belongs to the first stage that takes it, so a new kind needs no entry. */
const STAGES: ((kind: Kind) => boolean)[] = [
  among(Namespace),
  // A quota limits only what comes after it, and a binding is refused before its role.
  among(ResourceQuota, ClusterRole),
  among(ServiceAccount, Role),
  among(ClusterRoleBinding, RoleBinding),
  among(Secret, ConfigMap),
  among(Cluster, Node),
  ({ namespaced }) => !namespaced,
  among(Volume),
  among(VirtualMachine),
  () => true,
];

/** Objects in the order of their dependencies. Those of one stage can be applied at once. Deletion goes backwards. */
export function applyStages<T extends { kind: Kind }>(objects: readonly T[]): T[][] {
  const stages = STAGES.map((): T[] => []);
  for (const object of objects) stages[STAGES.findIndex((takes) => takes(object.kind))]?.push(object);
  return stages.filter((stage) => stage.length > 0);
}
