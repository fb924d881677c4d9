import { waiting } from "../../resources/definition/conditions.ts";
import { CLEANUP, isDeleting } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { Node } from "../../resources/node.ts";
import { reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import { readyNodes } from "../reports.ts";

/** Gives each Image a node to keep it. From then on its status is that node's agent's to write. */
export const images = reconciler({
  name: "images",
  for: Image,
  watches: [watch(Node, (_node, view) => referencesTo(view.all(Image).filter(({ status }) => !status.nodeName)))],
  reconcile(image, { mirror }) {
    const { nodeName, removed } = image.status;
    if (isDeleting(image)) return removed || !nodeName ? { release: CLEANUP } : {};
    if (nodeName) return {};
    const [keeper] = readyNodes(mirror);
    if (keeper) return { status: { nodeName: keeper.metadata.name } };
    return { verdict: waiting("NoNode", "waiting for a node that is ready to keep it") };
  },
});
