import { Fence, isOver } from "../../resources/fence.ts";
import type { Node } from "../../resources/node.ts";
import { canonical } from "../../resources/values/subnet.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";

const fencesByNode = indexBy(Fence, ({ spec }) => [spec.nodeName]);

const beganAt = ({ metadata, status }: Fence) => status.timeline[0]?.time ?? metadata.creationTimestamp;

/** The latest first. */
export const fencesOf = (node: string, view: View): Fence[] =>
  view.lookup(fencesByNode, node).sort((a, b) => Date.parse(beganAt(b)) - Date.parse(beganAt(a)));

/** A server that was removed while it was blocked, and joins again, may still have its old guests. */
export const isAbout = ({ status: { nodeUid, storage } }: Fence, { metadata, status }: Node): boolean =>
  nodeUid === metadata.uid ||
  (storage?.blocklist !== undefined &&
    status.member !== undefined &&
    storage.addresses.includes(canonical(status.member.address)));

/** The one Fence of a Node that has begun and is not over. */
export const actingFence = (node: Node, view: View): Fence | undefined =>
  view.lookup(fencesByNode, node.metadata.name).find((fence) => !isOver(fence) && isAbout(fence, node));
