import { Namespace } from "../../resources/core/namespace.ts";
import { isVerdict, type Verdict, verdictOf, waiting } from "../../resources/definition/conditions.ts";
import { CLEANUP, isDeleting, keyOf } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { Node } from "../../resources/node.ts";
import { isShared, Pool } from "../../resources/pool.ts";
import { bytesOf } from "../../resources/values/size.ts";
import { VirtualMachineInstance, volumesOf } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import { seconds } from "../../runtime/clock.ts";
import { instancesByVolume } from "../../runtime/indexes.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import { readyNodes, reportOn } from "../reports.ts";
import { keeperOf } from "./keeper.ts";
import { volumeObstacle } from "./obstacle.ts";

const volumesByNode = indexBy(Volume, ({ status }) => [status.nodeName ?? ""]);
const homeless = (_changed: unknown, view: View) => referencesTo(view.lookup(volumesByNode, ""));

function chooseNode({ spec }: Volume, view: View): string | undefined {
  const pool = view.get(Pool, { name: spec.pool });
  const [best] = readyNodes(view)
    .filter((node) => (spec.nodeName ? node.metadata.name === spec.nodeName : !node.spec.unschedulable))
    .flatMap((node) => {
      const { available, problem } = (pool && reportOn(pool, "pools", node)) ?? {};
      return available && !problem ? [{ name: node.metadata.name, free: bytesOf(available) }] : [];
    })
    .sort((a, b) => b.free - a.free);
  return best?.name;
}

/** The Volumes that may need another node, when this one changes. */
const keptBy = ({ metadata }: Node, view: View) => [
  ...homeless(undefined, view),
  ...referencesTo(view.lookup(volumesByNode, metadata.name).filter(({ status }) => status.portable)),
];

/** Gives each Volume a node, and another where it is in a Ceph pool. Its conditions are then that node's agent's to write. */
export const volumes = reconciler({
  name: "volumes",
  for: Volume,
  watches: [
    watch(Pool, homeless),
    watch(Image, homeless),
    watch(Node, keptBy),
    watch(Namespace, homeless),
    watch(
      VirtualMachineInstance,
      ({ metadata: { namespace }, spec }) => volumesOf(spec.machine).map((name) => ({ namespace, name })),
      (now, before) => now?.metadata.generation !== before?.metadata.generation,
    ),
  ],
  concurrency: 4,
  reconcile(volume, { mirror }) {
    const { status, metadata } = volume;
    if (isDeleting(volume) && (status.removed || !status.nodeName)) return { release: CLEANUP };
    const holders = mirror.lookup(instancesByVolume, keyOf(metadata)).map(({ spec }) => spec.virtualMachine.name);
    const attachedTo = holders.length > 0 ? [...new Set(holders)].sort() : undefined;
    if (!status.nodeName) {
      const home = firstHome(volume, mirror);
      return isVerdict(home) ? { verdict: home } : { status: { ...home, attachedTo } };
    }
    if (!status.portable) return { status: { attachedTo } };
    const keeper = keeperOf(volume, mirror);
    const released = (isDeleting(volume) && !attachedTo) || undefined;
    // A node that comes back does not wake the Volumes of the others.
    return {
      status: { nodeName: keeper ?? status.nodeName, attachedTo, released },
      again: keeper ? undefined : seconds(2),
    };
  },
});

function firstHome(volume: Volume, view: View): { nodeName: string; portable?: true } | Verdict {
  const { spec, metadata } = volume;
  const obstacle = volumeObstacle(spec, metadata.namespace, view);
  if (obstacle) return obstacle;
  const pool = view.get(Pool, { name: spec.pool });
  if (pool && isShared(pool)) {
    const nodeName = keeperOf(volume, view);
    if (nodeName) return { nodeName, portable: true };
    const cause = verdictOf(pool).message || "no node that is ready has access to it";
    return waiting("PoolNotReady", `waiting for Pool ${spec.pool}: ${cause}`);
  }
  const nodeName = chooseNode(volume, view);
  if (nodeName) return { nodeName };
  const node = spec.nodeName ? `node ${spec.nodeName}` : "a node that is not cordoned";
  return waiting("NoNode", `waiting for ${node} to be ready, with Pool ${spec.pool}`);
}
