import type { Coordinator } from "./cluster.ts";
import type { Kind } from "./definition/kind.ts";
import type { Resource } from "./definition/metadata.ts";
import { Image } from "./image.ts";
import { Node } from "./node.ts";
import { VirtualMachine } from "./virtual-machine.ts";
import { VirtualMachineInstance } from "./virtual-machine-instance.ts";
import { Volume } from "./volume.ts";

/** On a Node: an operator's word that the server is off for good, and that what it held is lost. */
export const ABANDONED = "skerry.dev/abandoned";

export const isAbandoned = ({ metadata }: Node): boolean => metadata.annotations?.[ABANDONED] === "true";

type All = <T extends Resource>(kind: Kind<T>) => T[];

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
