import type { Kind } from "../definition/kind.ts";
import { ConfigMap } from "./config-map.ts";
import { Event } from "./event.ts";
import { Lease } from "./lease.ts";
import { Namespace } from "./namespace.ts";
import { ClusterRole, ClusterRoleBinding, Role, RoleBinding } from "./rbac.ts";
import { ResourceQuota } from "./resource-quota.ts";
import { Secret } from "./secret.ts";
import { ServiceAccount } from "./service-account.ts";

/** The stored kinds that Skerry shares with Kubernetes. */
export const coreKinds: readonly Kind[] = [
  Namespace,
  Secret,
  ConfigMap,
  Event,
  Lease,
  ServiceAccount,
  ResourceQuota,
  Role,
  RoleBinding,
  ClusterRole,
  ClusterRoleBinding,
];
