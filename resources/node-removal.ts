import type { Coordinator } from "./cluster.ts";
import type { Kind } from "./definition/kind.ts";
import type { Resource } from "./definition/metadata.ts";
import { Image } from "./image.ts";
import { Node } from "./node.ts";
import { isClaimed, OSD } from "./osd.ts";
import { isOnNode, Snapshot } from "./snapshot.ts";
import { VirtualMachine } from "./virtual-machine.ts";
import { VirtualMachineInstance } from "./virtual-machine-instance.ts";
import { Volume } from "./volume.ts";

/** On a Node, OSD or Pool: an operator's word that it is gone for good, and that what it held is lost. */
export const ABANDONED = "skerry.dev/abandoned";

export const isAbandoned = ({ metadata }: Resource): boolean => metadata.annotations?.[ABANDONED] === "true";

export type All = <T extends Resource>(kind: Kind<T>) => T[];

/** Another node that has a whole copy of an Image. */
export function heirOf({ metadata, status }: Image, nodes: Node[]): string | undefined {
  const hasCopy = (node: Node) =>
    node.status.images?.some(
      ({ uid, generation, problem }) => uid === metadata.uid && generation === metadata.generation && !problem,
    );
  return nodes.find(
    (node) => node.metadata.name !== status.nodeName && !node.metadata.deletionTimestamp && hasCopy(node),
  )?.metadata.name;
}

/** What would be lost with a node, in words. Undefined where it holds nothing. */
export function holdingsOf(node: string, all: All): string | undefined {
  const named = (kind: string, { name, namespace }: { name: string; namespace?: string }) =>
    `${kind} ${namespace ? `${namespace}/` : ""}${name}`;
  const isOnlyCopy = (image: Image) => image.status.sha256 && !image.spec.source.url && !heirOf(image, all(Node));
  const held = new Set([
    ...all(VirtualMachine)
      .filter(({ status }) => status.nodeName === node)
      .map(({ metadata }) => named("VM", metadata)),
    ...all(VirtualMachineInstance)
      .filter(({ spec }) => spec.nodeName === node)
      .map(({ metadata, spec }) => named("VM", { ...metadata, name: spec.virtualMachine.name })),
    ...all(Volume)
      .filter(({ status }) => status.nodeName === node && !status.portable)
      .map(({ metadata }) => named("Volume", metadata)),
    ...all(OSD)
      .filter((osd) => osd.spec.nodeName === node && isClaimed(osd))
      .map(({ metadata }) => named("OSD", metadata)),
    ...all(Snapshot)
      .filter((snapshot) => snapshot.status.nodeName === node && isOnNode(snapshot))
      .map(({ metadata }) => named("Snapshot", metadata)),
    ...all(Image)
      .filter((image) => image.status.nodeName === node && isOnlyCopy(image))
      .map(({ metadata }) => named("the only copy of Image", metadata)),
  ]);
  if (held.size === 0) return undefined;
  return [...held].slice(0, 5).join(", ") + (held.size > 5 ? ` and ${held.size - 5} more` : "");
}

/** Why the cluster could not go on without this coordinator, if it could not. */
export function quorumObstacle(name: string, coordinators: Pick<Coordinator, "name" | "etcd">[]): string | undefined {
  if (coordinators.find((each) => each.name === name)?.etcd === "Joining") return undefined;
  const staying = coordinators.filter((each) => each.name !== name && each.etcd !== "Joining");
  if (staying.length === 0) return "it is the last coordinator; join another first";
  const down = staying.filter(({ etcd }) => etcd === "Unreachable").map((each) => each.name);
  if (staying.length - down.length > staying.length / 2) return undefined;
  return `without it etcd would lose its quorum, with no answer from ${down.join(" and ")}; bring back or remove that first`;
}

/** Why Ceph's monitors could not go on without this one, if they could not. */
export function monitorObstacle(name: string, monitors: { name: string; inQuorum: boolean }[] = []) {
  const staying = monitors.filter((each) => each.name !== name);
  if (staying.length === monitors.length) return undefined;
  if (staying.length === 0) return "it has Ceph's last monitor; wait until another coordinator has one";
  const down = staying.filter(({ inQuorum }) => !inQuorum).map((each) => each.name);
  if (staying.length - down.length > staying.length / 2) return undefined;
  return `without it Ceph would lose its quorum, with no answer from the monitor on ${down.join(" and ")}; bring that back first`;
}
