import type { Books } from "../placement/books.ts";
import { findSpace, nodesFor } from "../placement/volumes.ts";
import { Allocation } from "../resources/allocation.ts";
import { AllocationType } from "../resources/allocation-type.ts";
import { Cluster } from "../resources/cluster.ts";
import { conditionsOf, isVerdict, ready, waiting } from "../resources/definition/conditions.ts";
import type { Kind } from "../resources/definition/kind.ts";
import type { Resource } from "../resources/definition/metadata.ts";
import { Image } from "../resources/image.ts";
import { Network } from "../resources/network.ts";
import { Node } from "../resources/node.ts";
import { isShared, Pool } from "../resources/pool.ts";
import { Provider } from "../resources/provider.ts";
import { Template } from "../resources/template.ts";
import { bytesOf, formatSize } from "../resources/values/size.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { Volume } from "../resources/volume.ts";
import type { Admitted } from "./admit.ts";

export const consideredKinds: Kind[] = [
  VirtualMachine,
  Volume,
  Node,
  Cluster,
  Pool,
  Network,
  Image,
  Provider,
  AllocationType,
  Allocation,
];

export interface Supposed {
  /** These are still to be placed. */
  vms: VirtualMachine[];
  refused: { volume: Volume; message: string }[];
}

/** Enters objects in the books as if they had been applied, and every node had set them up. */
export function suppose(books: Books, admitted: Admitted[]): Supposed {
  const all = <T extends Resource>(kind: Kind<T>) =>
    admitted.flatMap((one) => (one.kind === kind ? [one.object as T] : []));
  for (const { kind, object, where } of admitted) {
    if (kind === Cluster || kind === Pool || kind === Provider) books.set(kind, object);
    if (kind === Node) books.set(Node, asNode(object as Node, where(), books));
    if (!consideredKinds.includes(kind) && kind !== Template && kind.group === Node.group) {
      console.error(`warning: ${where()}: ${kind.kind} ${object.metadata.name} is left out of the answer`);
    }
  }
  for (const node of books.all(Node)) {
    const { pools, networks } = node.status;
    const status = { ...node.status, pools: offering(pools, all(Pool)), networks: offering(networks, all(Network)) };
    books.set(Node, { ...node, status });
  }
  const refused = all(Volume).flatMap((volume) => {
    const message = enterVolume(volume, books);
    return message ? [{ volume, message }] : [];
  });
  return { vms: all(VirtualMachine), refused };
}

type Reports = NonNullable<Node["status"]["pools"]>;

const offering = (reports: Reports = [], objects: Resource[]): Reports => [
  ...reports,
  ...objects
    .filter(({ metadata }) => !reports.some(({ name }) => name === metadata.name))
    .map(({ metadata: { name } }) => ({ name, uid: "", generation: 0 })),
];

/** A new node is ready, and has the pools, networks and CPU features of the first that there is, unless it lists its own. */
function asNode(node: Node, where: string, books: Books): Node {
  const { metadata, spec, status } = node;
  const { capacity } = status;
  const stored = books.get(Node, metadata);
  const allocatable =
    capacity && (stored ? stored.spec.reservedMemory !== spec.reservedMemory : !status.allocatable)
      ? { ...capacity, memory: formatSize(Math.max(bytesOf(capacity.memory) - bytesOf(spec.reservedMemory), 0)) }
      : status.allocatable;
  if (stored) return { ...node, status: { ...status, allocatable } };
  if (!allocatable) {
    const size = "status: {capacity: {cpus: 64, memory: 256Gi}}";
    throw new Error(`${where}: there is no node ${metadata.name} yet, so give its size, as in ${size}`);
  }
  const { pools, networks, cpuFeatures } = books.all(Node)[0]?.status ?? {};
  const conditions = conditionsOf(ready("Ready"));
  return { ...node, status: { pools, networks, cpuFeatures, ...status, allocatable, conditions } };
}

/** Returns why not, where there is no space for it. */
function enterVolume(volume: Volume, books: Books): string | undefined {
  const { spec, status } = volume;
  const nodes = status.nodeName ? [status.nodeName] : nodesFor(volume, books);
  const home =
    nodes.length > 0
      ? findSpace(volume, nodes, books)
      : waiting("NoNode", `no node that may take it has Pool ${spec.pool}`);
  const portable = isShared(books.get(Pool, { name: spec.pool }));
  books.set(Volume, isVerdict(home) ? volume : { ...volume, status: { ...status, ...home, portable } });
  return isVerdict(home) ? home.message : undefined;
}
