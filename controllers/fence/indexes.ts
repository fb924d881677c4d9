import { Fence, isOver } from "../../resources/fence.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";

const fencesByNode = indexBy(Fence, ({ spec }) => [spec.nodeName]);

const beganAt = ({ metadata, status }: Fence) => status.timeline[0]?.time ?? metadata.creationTimestamp;

/** The latest first. */
export const fencesOf = (node: string, view: View): Fence[] =>
  view.lookup(fencesByNode, node).sort((a, b) => Date.parse(beganAt(b)) - Date.parse(beganAt(a)));

/** The one Fence of a Node that has begun and is not over. */
export const actingFence = ({ name, uid }: { name: string; uid: string }, view: View): Fence | undefined =>
  view.lookup(fencesByNode, name).find((fence) => fence.status.nodeUid === uid && !isOver(fence));
