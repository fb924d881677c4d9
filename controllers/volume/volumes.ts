import { Namespace } from "../../resources/core/namespace.ts";
import { waiting } from "../../resources/definition/conditions.ts";
import { CLEANUP, isDeleting } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import { bytesOf } from "../../resources/values/size.ts";
import { Volume } from "../../resources/volume.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import { readyNodes, reportOn } from "../reports.ts";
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

/** Gives each Volume a node. From then on its status is that node's agent's to write. */
export const volumes = reconciler({
  name: "volumes",
  for: Volume,
  watches: [watch(Pool, homeless), watch(Image, homeless), watch(Node, homeless), watch(Namespace, homeless)],
  concurrency: 4,
  reconcile(volume, { mirror }) {
    const { spec, status, metadata } = volume;
    if (isDeleting(volume)) return status.removed || !status.nodeName ? { release: CLEANUP } : {};
    if (status.nodeName) return {};
    const obstacle = volumeObstacle(spec, metadata.namespace, mirror);
    if (obstacle) return { verdict: obstacle };
    const nodeName = chooseNode(volume, mirror);
    if (nodeName) return { status: { nodeName } };
    const node = spec.nodeName ? `node ${spec.nodeName}` : "a node that is not cordoned";
    return { verdict: waiting("NoNode", `waiting for ${node} to be ready, with Pool ${spec.pool}`) };
  },
});
