import { bookedKinds } from "../../placement/books.ts";
import { findSpace, nodesFor, wantsToGrow } from "../../placement/volumes.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import { isVerdict, type Verdict, verdictOf, waiting } from "../../resources/definition/conditions.ts";
import { CLEANUP, isDeleting, keyOf } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { Node } from "../../resources/node.ts";
import { isShared, Pool } from "../../resources/pool.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { VirtualMachineInstance, volumesOf } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import { seconds } from "../../runtime/clock.ts";
import { instancesByVolume } from "../../runtime/indexes.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { recordOutcome } from "../../runtime/outcome.ts";
import { type Outcome, reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import { afterBookings, booksOf } from "../books.ts";
import { dependentOf } from "../snapshot/copies.ts";
import { nodeOfSource } from "../snapshot/orders.ts";
import { inTurn } from "../turn.ts";
import { keeperOf } from "./keeper.ts";
import { volumeObstacle } from "./obstacle.ts";

const volumesByNode = indexBy(Volume, ({ status }) => [status.nodeName ?? ""]);
const homeless = (_changed: unknown, view: View) => referencesTo(view.lookup(volumesByNode, ""));

const volumesByGrowth = indexBy(Volume, (volume) => (wantsToGrow(volume) ? ["growing"] : []));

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
  reads: [...bookedKinds, Snapshot],
  listen(context, enqueue) {
    const { mirror } = context;
    afterBookings(context, (opened) => {
      if (opened) enqueue([...homeless(undefined, mirror), ...referencesTo(mirror.lookup(volumesByGrowth, "growing"))]);
    });
  },
  reconcile(volume, context) {
    if (volume.status.nodeName && !wantsToGrow(volume)) return decide(volume, context.mirror);
    return inTurn(context, async () => {
      const outcome = decide(volume, context.mirror);
      await recordOutcome(Volume, volume, outcome, context);
      return { again: outcome.again };
    });
  },
});

export function decide(volume: Volume, view: View): Outcome<Volume> {
  const { status, metadata } = volume;
  if (isDeleting(volume) && (status.removed || !status.nodeName)) return { release: CLEANUP };
  const holders = view.lookup(instancesByVolume, keyOf(metadata)).map(({ spec }) => spec.virtualMachine.name);
  const attachedTo = holders.length > 0 ? [...new Set(holders)].sort() : undefined;
  if (!status.nodeName) {
    const home = firstHome(volume, view);
    return isVerdict(home) ? { verdict: home } : { status: { ...home, attachedTo } };
  }
  // Growth during a change of pool waits, to be booked in the pool where the Volume ends up.
  const mayGrow = wantsToGrow(volume) && !isDeleting(volume) && status.nextCopy?.purpose !== "Move";
  const grown = mayGrow ? findSpace(volume, [status.nodeName], booksOf(view)) : undefined;
  const bookedSize = grown && !isVerdict(grown) ? grown.bookedSize : status.bookedSize;
  const needed = isDeleting(volume) && !status.released && dependentOf(volume, view) !== undefined;
  const released = (isDeleting(volume) && !attachedTo && !needed) || undefined;
  const keeper = status.portable ? keeperOf(volume, view) : status.nodeName;
  // Neither a node that comes back nor a Snapshot that ends wakes it.
  return {
    status: { nodeName: keeper ?? status.nodeName, attachedTo, bookedSize, released },
    again: keeper && !needed ? undefined : seconds(2),
  };
}

function firstHome(volume: Volume, view: View): { nodeName: string; bookedSize: string; portable?: true } | Verdict {
  const { spec, metadata } = volume;
  const obstacle = volumeObstacle(spec, metadata.namespace, view);
  if (obstacle) return obstacle;
  const pool = view.get(Pool, { name: spec.pool });
  if (pool && isShared(pool)) {
    const nodeName = keeperOf(volume, view);
    const home = nodeName && findSpace(volume, [nodeName], booksOf(view));
    if (home) return isVerdict(home) ? home : { ...home, portable: true };
    const cause = verdictOf(pool).message || "no node that is ready has access to it";
    return waiting("PoolNotReady", `waiting for Pool ${spec.pool}: ${cause}`);
  }
  const source = nodeOfSource(volume, view);
  const nodes = nodesFor(volume, booksOf(view)).sort((a, b) => Number(b === source) - Number(a === source));
  if (nodes.length > 0) return findSpace(volume, nodes, booksOf(view));
  const node = spec.nodeName ? `node ${spec.nodeName}` : "a node that is not cordoned";
  return waiting("NoNode", `waiting for ${node} to be ready, with Pool ${spec.pool}`);
}
