// What a Node says of its Fences.

import { type Condition, verdictOf } from "../../resources/definition/conditions.ts";
import type { Fence } from "../../resources/fence.ts";
import { type Bar, FENCED } from "../../resources/fencing.ts";
import type { Node } from "../../resources/node.ts";
import { instancesByNode } from "../../runtime/indexes.ts";
import type { View } from "../../runtime/mirror.ts";
import { stepOf } from "./steps.ts";

/** The step by which a Fence gives up on a block that Ceph has not confirmed. */
export const EVICTING = "Evicting";

const disowned = ({ status }: Fence) => status.virtualMachines.flatMap(({ ended, uuid }) => (ended ? uuid : []));

/** It changes with each further run that the Fence ends, so that the node has to answer anew. */
export const evictionId = (fence: Fence): string => `${fence.metadata.uid}/${disowned(fence).length}`;

export function barOf(fence: Fence, view: View): Bar {
  const { metadata, spec, status } = fence;
  const domains = disowned(fence);
  // The node takes an eviction as word that a fresh list of its instances shows them all as fenced.
  const marked = view
    .lookup(instancesByNode, spec.nodeName)
    .every((instance) => instance.spec.fenced || !domains.includes(instance.spec.uuid));
  return {
    fence: metadata.name,
    ...(status.storage?.blocklist && { cutOff: true }),
    ...((status.proof || stepOf(fence, EVICTING)) && marked && { eviction: { id: evictionId(fence), domains } }),
  };
}

export function fencedBy(fence: Fence): Condition {
  const { proof, phase } = fence.status;
  const message = `Fence ${fence.metadata.name}: ${verdictOf(fence).message}`;
  if (proof) return { type: FENCED, status: "True", reason: proof, message };
  return { type: FENCED, status: "False", reason: phase === "Failed" ? "FenceFailed" : "Fencing", message };
}

export function lastFenceOf({ metadata, status }: Fence): Node["status"]["lastFence"] {
  const { proof, phase, timeline } = status;
  const outcome = proof ? "Fenced" : phase === "Failed" || phase === "CalledOff" ? phase : "Fencing";
  return { name: metadata.name, outcome, proof, time: timeline[0]?.time ?? metadata.creationTimestamp };
}
