import { isDeepStrictEqual } from "node:util";
import { verdictOf } from "../../resources/definition/conditions.ts";
import { keyOf, type Resource } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import { seconds } from "../../runtime/clock.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { recordOutcome } from "../../runtime/outcome.ts";
import { reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import { nodeTrouble } from "../reports.ts";
import { inTurn } from "../turn.ts";
import { decideSnapshot } from "./decide.ts";
import { busySnapshotsByVolume, openSnapshotsByNamespace, snapshotsReadBy } from "./indexes.ts";

const snapshotsByNode = indexBy(Snapshot, ({ status }) => [status.nodeName ?? ""]);

const openBeside = ({ metadata }: Resource, view: View) =>
  referencesTo(view.lookup(openSnapshotsByNamespace, metadata.namespace ?? ""));

const standing = (node: Node | undefined) =>
  node && [verdictOf(node), node.metadata.generation, node.metadata.annotations];

/** Says what each Snapshot is taken of and by which node, leads its rollbacks, and says when its data may go. */
export const snapshots = reconciler({
  name: "snapshots",
  for: Snapshot,
  reportsFailures: true,
  watches: [
    watch(Snapshot, openBeside),
    watch(VirtualMachine, openBeside),
    watch(VirtualMachineInstance, openBeside),
    watch(Volume, (volume, view) => [
      ...openBeside(volume, view),
      ...snapshotsReadBy(volume),
      ...referencesTo(view.lookup(busySnapshotsByVolume, keyOf(volume.metadata))),
    ]),
    watch(
      Node,
      (node, view) => referencesTo(["", node.metadata.name].flatMap((name) => view.lookup(snapshotsByNode, name))),
      (now, before) => !isDeepStrictEqual(standing(now), standing(before)),
    ),
  ],
  // In turn with the VMs, so that a hold and a start never both go ahead.
  reconcile: ({ metadata }, context) =>
    inTurn(context, async () => {
      const snapshot = context.mirror.get(Snapshot, metadata);
      if (snapshot) await recordOutcome(Snapshot, snapshot, decideSnapshot(snapshot, context.mirror), context);
      // A node that comes back does not wake the Snapshots of the others.
      const { nodeName } = snapshot?.status ?? {};
      return { again: nodeName && nodeTrouble(nodeName, context.mirror) ? seconds(10) : undefined };
    }),
});
