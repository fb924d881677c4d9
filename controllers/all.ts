import type { Reconciler } from "../runtime/reconciler.ts";
import { allocationControllers } from "./allocation/index.ts";
import { nodeKeys } from "./ceph/keys.ts";
import { osds } from "./ceph/osds.ts";
import { cephSetup } from "./ceph/setup.ts";
import { cluster } from "./cluster/cluster.ts";
import { rebalancing } from "./cluster/rebalancing.ts";
import { redundancy } from "./cluster/redundancy.ts";
import { fences } from "./fence/fences.ts";
import { bmcChecks, fencingHolds } from "./fence/readiness.ts";
import { type Senses, watchersFor } from "./fence/watchers.ts";
import { firewalls } from "./firewall/firewalls.ts";
import { garbageCollectors } from "./garbage/collector.ts";
import { gitSyncs } from "./git-sync/git-syncs.ts";
import { health } from "./health/index.ts";
import { images } from "./image/images.ts";
import { imageBuilds } from "./image-build/image-builds.ts";
import { instances } from "./instance/instances.ts";
import { migrations } from "./migration/migrations.ts";
import { namespaces } from "./namespace/namespaces.ts";
import { fabric } from "./network/fabric.ts";
import { networks } from "./network/networks.ts";
import { zones } from "./network/zones.ts";
import { nodes } from "./node/nodes.ts";
import { pools } from "./pool/pools.ts";
import { sandboxControllers } from "./sandbox/index.ts";
import { copies } from "./snapshot/copies.ts";
import { snapshots } from "./snapshot/snapshots.ts";
import { templates } from "./template/templates.ts";
import { tenancy } from "./tenancy/index.ts";
import { virtualMachines } from "./virtual-machine/virtual-machines.ts";
import { virtualMachineSets } from "./virtual-machine-set/sets.ts";
import { volumes } from "./volume/volumes.ts";

/** Those that watch over the nodes, and fence them. */
export function nodeControllers(senses: Senses): Reconciler[] {
  const watchers = watchersFor(senses);
  return [nodes(watchers), fences(watchers), bmcChecks(watchers), fencingHolds(watchers)];
}

/** Made afresh for each term, so that a leader starts from the stored state alone. */
export const controllers = (senses: Senses, unique: () => string): Reconciler[] => [
  cluster,
  redundancy,
  rebalancing(),
  ...nodeControllers(senses),
  virtualMachines,
  instances,
  virtualMachineSets,
  templates,
  migrations,
  images,
  imageBuilds(),
  cephSetup(),
  nodeKeys,
  osds,
  pools,
  volumes,
  copies,
  snapshots,
  fabric,
  networks(),
  zones,
  firewalls,
  namespaces,
  gitSyncs(),
  ...allocationControllers(),
  ...sandboxControllers(unique),
  ...health,
  ...tenancy,
  ...garbageCollectors,
];
