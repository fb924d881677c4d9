import { CLUSTER_NAME, Cluster, ownMonitors, primaryLease } from "../../resources/cluster.ts";
import { waiting } from "../../resources/definition/conditions.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { CLEANUP, isDeleting } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { Node } from "../../resources/node.ts";
import { heirOf, holdingsOf, isAbandoned, monitorObstacle, quorumObstacle } from "../../resources/node-removal.ts";
import { OSD } from "../../resources/osd.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import { seconds } from "../../runtime/clock.ts";
import { askToHandOver } from "../../runtime/leader-election.ts";
import type { Mirror } from "../../runtime/mirror.ts";
import { reconciler } from "../../runtime/reconciler.ts";
import { type Roster, seated } from "../cluster/roster.ts";
import { portableRuns } from "./portable-runs.ts";

const notYet = (message: string) => ({ verdict: waiting("Removing", message), again: seconds(1) });

/** Takes a deleted Node out of etcd, and lets it go once it holds nothing. Until then, its name stays taken. */
export function removals(primary: string, roster: Roster | undefined) {
  async function unseat(name: string, mirror: Mirror): Promise<string | undefined> {
    const coordinators = seated(mirror.all(Node), await roster?.seats());
    const problem = quorumObstacle(name, coordinators);
    if (problem) return problem;
    const monitors = ownMonitors(mirror.get(Cluster, { name: CLUSTER_NAME }));
    if (monitors.some((each) => each.name === name))
      return monitorObstacle(name, monitors) ?? "its Ceph monitor is leaving";
    if (name === primary) {
      const fit = coordinators.filter(({ etcd, leaving }) => !leaving && (etcd ?? "Voting") === "Voting");
      if (fit[0]) await askToHandOver(mirror.client, primaryLease, fit[0].name);
      return "it is handing over to another primary";
    }
    const seat = coordinators.find((each) => each.name === name)?.seat;
    if (seat) await roster?.remove(seat.id);
    return undefined;
  }

  return reconciler({
    name: "removals",
    for: Node,
    reads: [Cluster, OSD, VirtualMachine, VirtualMachineInstance, Volume, Snapshot, Image],
    async reconcile(node, { mirror }) {
      if (!isDeleting(node)) return {};
      const { name } = node.metadata;
      const problem = node.spec.role === "Coordinator" && node.status.member && (await unseat(name, mirror));
      if (problem) return notYet(problem);
      await passOnImages(node, mirror);
      if (isAbandoned(node)) {
        for (const run of portableRuns(name, mirror)) await mirror.delete(VirtualMachineInstance, run);
        await writeOff(mirror, VirtualMachineInstance, ({ spec }) => spec.nodeName === name);
        await writeOff(mirror, Volume, ({ status }) => status.nodeName === name && !status.portable);
      }
      const held = holdingsOf(name, (kind) => mirror.all(kind));
      if (held) return notYet(`it still holds ${held}; the Node goes when those are deleted`);
      return { release: CLEANUP };
    },
  });
}

/** An Image that is left without a keeper is given one, which fetches it or waits for its upload. */
async function passOnImages(node: Node, mirror: Mirror): Promise<void> {
  for (const image of mirror.all(Image)) {
    if (image.status.nodeName !== node.metadata.name) continue;
    const nodeName = heirOf(image, mirror.all(Node));
    if (!nodeName && image.status.sha256 && !image.spec.source.url && !isAbandoned(node)) continue;
    await mirror.updateStatus(Image, { ...image, status: { ...image.status, nodeName } });
  }
}

/** Says for an agent that never will that what its owner has deleted is gone. */
async function writeOff<T extends VirtualMachineInstance | Volume>(
  mirror: Mirror,
  kind: Kind<T>,
  isThere: (object: T) => boolean,
): Promise<void> {
  for (const object of mirror.all(kind)) {
    if (!isThere(object) || !isDeleting(object) || object.status.removed) continue;
    await mirror.updateStatus(kind, { ...object, status: { ...object.status, removed: true } });
  }
}
