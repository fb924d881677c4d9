import { waiting } from "../../resources/definition/conditions.ts";
import { CLEANUP, isDeleting } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { Node } from "../../resources/node.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import type { View } from "../../runtime/mirror.ts";
import { reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import { nodeTrouble, readyNodes, reportOn } from "../reports.ts";
import { capturesIn, leadCapture } from "./capture.ts";

const holds = (image: Image, node: Node | undefined) =>
  node !== undefined && reportOn(image, "images", node)?.generation === image.metadata.generation;

/** Its Snapshot is deleted from then on, even if the node has not yet reported the file. */
const isCaptured = ({ spec, status }: Image) => spec.source.volume !== undefined && status.sha256 !== undefined;

/** The ready nodes that are trusted to hand an image on, those that have it first. */
function keepers(image: Image, view: View): Node[] {
  return readyNodes(view)
    .filter(({ metadata, spec }) => spec.role === "Coordinator" || metadata.name === image.status.nodeName)
    .sort(
      (a, b) => Number(holds(image, b)) - Number(holds(image, a)) || a.metadata.name.localeCompare(b.metadata.name),
    );
}

/** Gives each Image a node to fetch it, whose agent then writes its conditions, and lists where it can be copied from. */
export const images = reconciler({
  name: "images",
  for: Image,
  watches: [
    watch(Node, (_node, view) => referencesTo(view.all(Image))),
    watch(Snapshot, capturesIn),
    watch(Volume, capturesIn),
    watch(VirtualMachineInstance, capturesIn),
  ],
  async reconcile(image, { mirror }) {
    const capturing = await leadCapture(image, mirror);
    if (capturing) return capturing;
    const { nodeName: present, removed } = image.status;
    const away = !present || nodeTrouble(present, mirror) !== undefined;
    // A node that is away sweeps up when it returns.
    if (isDeleting(image)) return removed || away ? { release: CLEANUP } : {};
    const nodes = keepers(image, mirror);
    const copies = nodes.flatMap((node) => {
      const { endpoint } = node.status;
      return endpoint && holds(image, node) ? [{ nodeName: node.metadata.name, endpoint }] : [];
    });
    // An upload that only a silent node has must not be asked for again.
    const isThere = isCaptured(image) || holds(image, mirror.get(Node, { name: present ?? "" }));
    const stays = !away || (copies.length === 0 && isThere);
    const nodeName = stays ? present : ((nodes[0] ?? readyNodes(mirror)[0])?.metadata.name ?? present);
    if (nodeName) return { status: { nodeName, copies } };
    return { verdict: waiting("NoNode", "waiting for a node that is ready to keep it") };
  },
});
