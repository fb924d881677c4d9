// API objects in the engine's terms.
import { type Allocation, type Draw, drawsOf } from "../resources/allocation.ts";
import { CLUSTER_NAME, Cluster, DEFAULT_CPU_OVERCOMMIT } from "../resources/cluster.ts";
import { verdictOf } from "../resources/definition/conditions.ts";
import type { Kind } from "../resources/definition/kind.ts";
import { keyOf, type Reference, type Resource } from "../resources/definition/metadata.ts";
import { Image } from "../resources/image.ts";
import { inlineVolumes } from "../resources/inline-volumes.ts";
import type { Node } from "../resources/node.ts";
import { PLACEMENT_DEFAULTS, type PlacementSettings } from "../resources/placement.ts";
import { isShared, Pool } from "../resources/pool.ts";
import { type Backing, providerName } from "../resources/provider.ts";
import { bytesOf } from "../resources/values/size.ts";
import type { VirtualMachine } from "../resources/virtual-machine.ts";
import { isRun, type Machine, type VirtualMachineInstance, volumesOf } from "../resources/virtual-machine-instance.ts";
import { poolOf, tiedTo, Volume } from "../resources/volume.ts";
import type { NextCopy } from "../resources/volume-copies.ts";
import type { ProviderTree } from "./allocation/tree.ts";
import {
  type Amounts,
  type Booking,
  type Claim,
  type Disk,
  type FleetNode,
  footprint,
  type Guest,
  type Policy,
} from "./model.ts";

export interface Records {
  get<T extends Resource>(kind: Kind<T>, reference: Reference): T | undefined;
}

const clusterIn = (records: Records) => records.get(Cluster, { name: CLUSTER_NAME });

export const placementSettingsIn = (records: Records): PlacementSettings =>
  clusterIn(records)?.spec.placement ?? PLACEMENT_DEFAULTS;

export function policyOf(records: Records): Policy {
  const { strategy, redundancy } = placementSettingsIn(records);
  const { mode, loss, rackLabel } = redundancy;
  return { strategy, mode, loss: loss === "Rack" ? { topologyKey: rackLabel } : loss };
}

/** What may be booked in a Pool of this size. */
export function bookableSpace(place: Backing, size: string | undefined, records: Records, providers: ProviderTree) {
  const ratio = providers.overcommit(providerName(place), "storage") ?? placementSettingsIn(records).storageOvercommit;
  return size === undefined ? undefined : Math.floor(bytesOf(size) * ratio);
}

/** A closed node acts as a cordon does, which lets the VMs that are on it have new disks. */
const closedAlone = (name: string, providers: ProviderTree) => (providers.closedBy(name) === name ? name : undefined);

export function fleetNodeOf(node: Node, records: Records, providers: ProviderTree): FleetNode {
  const { metadata, spec, status } = node;
  const { cpus = 0, memory = "0Mi" } = status.allocatable ?? {};
  const provider = providerName({ node: metadata.name });
  const closedBy = providers.closedBy(provider);
  const overcommit =
    providers.overcommit(provider, "cpu") ?? clusterIn(records)?.spec.cpuOvercommit ?? DEFAULT_CPU_OVERCOMMIT;
  const { state, message } = verdictOf(node);
  return {
    name: metadata.name,
    labels: metadata.labels ?? {},
    trouble: state === "Ready" ? undefined : message,
    cordoned: spec.unschedulable || closedBy !== undefined,
    closedBy,
    taints: spec.taints ?? [],
    capacity: { cpus: Math.floor(cpus * overcommit), memory: bytesOf(memory) },
    load: status.usage && cpus > 0 ? status.usage.cpuMillis / 1000 / cpus : undefined,
    pools: (status.pools ?? []).map(({ name, problem, capacity }) => ({
      name,
      problem,
      capacity: bookableSpace({ pool: name, node: metadata.name }, capacity, records, providers),
      closedBy: closedAlone(providerName({ pool: name, node: metadata.name }), providers),
    })),
    networks: (status.networks ?? []).map(({ name, problem }) => ({ name, problem })),
    cpuFeatures: status.cpuFeatures,
  };
}

/** The space that a Volume with this spec asks for. */
export function askedDisk(reference: Reference, { pool, size, source }: Volume["spec"], records: Records): Disk {
  const least = source?.image && records.get(Image, { name: source.image })?.status.size;
  const shared = isShared(records.get(Pool, { name: pool }));
  return { id: keyOf(reference), pool, shared, size: bytesOf(size ?? (least || "0Mi")) };
}

/** The space that it holds. A larger spec.size counts only once that has been booked. */
function diskOf(volume: Volume, records: Records): Disk {
  const { metadata, spec, status } = volume;
  const asked = askedDisk(metadata, { ...spec, pool: poolOf(volume) }, records);
  const sizes = [status.bookedSize, status.size, status.nextCopy?.size].flatMap((size) =>
    size ? [bytesOf(size)] : [],
  );
  return sizes.length > 0 ? { ...asked, size: Math.max(...sizes) } : asked;
}

/** The names of all Volumes that a VM would have at its next start. */
const declaredVolumes = (vm: VirtualMachine): string[] => [
  ...inlineVolumes(vm).map(({ name }) => name),
  ...vm.spec.disks.flatMap(({ volume }) => volume ?? []),
];

/** A VM with this machine. Left out: with the one that it declares. */
export function guestOf(vm: VirtualMachine, records: Records, machine?: Machine): Guest {
  const { namespace = "", labels } = vm.metadata;
  const { placement, availability } = vm.spec;
  const inline = inlineVolumes(vm);
  const disks: Disk[] = [];
  const pins: NonNullable<Guest["pins"]> = [];
  for (const name of machine ? volumesOf(machine) : declaredVolumes(vm)) {
    const volume = records.get(Volume, { namespace, name });
    const declared = inline.find((one) => one.name === name);
    const disk = volume ? diskOf(volume, records) : declared && askedDisk({ namespace, name }, declared.spec, records);
    if (disk) disks.push(disk);
    const node = volume && tiedTo(volume);
    if (node && !disk?.shared) pins.push({ volume: name, node });
  }
  return {
    ...placement,
    id: keyOf(vm.metadata),
    namespace,
    labels,
    needs: footprint(machine ?? vm.spec),
    disks,
    pins,
    networks: (machine ?? vm.spec).interfaces.map(({ network }) => network),
    failsOver: availability?.restartOnNodeFailure !== false && disks.every(({ shared }) => shared),
    // A VM that was stored before this field came has no default for it until its next write.
    neverMoves: vm.spec.migration?.method === "Never",
    priority: availability?.priority,
  };
}

export type Entry = Booking | Claim;

export const isBooking = (entry: Entry): entry is Booking => "namespace" in entry;

export const larger = (a: Amounts, b: Amounts): Amounts => ({
  cpus: Math.max(a.cpus, b.cpus),
  memory: Math.max(a.memory, b.memory),
});

const needsOf = ({ spec }: VirtualMachineInstance) => spec.arrival?.books ?? footprint(spec.machine);

/**
 * What the instances that bear a VM's name hold. Its latest run is its booking, with the target of a move or the room
 * for a restart. Any other holds its room until it is cleared away, unless a later one of that VM has taken that over.
 */
export function entriesOfVm(vm: VirtualMachine | undefined, all: VirtualMachineInstance[], records: Records): Entry[] {
  const instances = all.toSorted((a, b) => b.spec.run - a.spec.run);
  const own = instances.filter(({ spec }) => spec.virtualMachine.uid === vm?.metadata.uid);
  const run = own.find(isRun);
  const target = run && own.find(({ spec }) => spec.arrival?.stage === "Receiving");
  const placeOf = ({ spec }: VirtualMachineInstance) => `${spec.virtualMachine.uid} ${spec.nodeName}`;
  const taken = new Set([run, target].flatMap((one) => (one ? [placeOf(one)] : [])));

  const entries: Entry[] = [];
  if (vm && run) {
    const { nodeName: node, successor, machine } = run.spec;
    const booking = { ...guestOf(vm, records, machine), node, needs: needsOf(run) };
    if (target) entries.push({ ...booking, arriving: { node: target.spec.nodeName, needs: needsOf(target) } });
    else if (!successor) entries.push(booking);
    else {
      const { nodeName, ...needs } = successor;
      const next =
        nodeName === node ? { needs: larger(booking.needs, needs) } : { arriving: { node: nodeName, needs } };
      entries.push({ ...booking, ...next });
    }
  }
  for (const instance of instances) {
    if (taken.has(placeOf(instance))) continue;
    taken.add(placeOf(instance));
    entries.push({
      id: `instance ${keyOf(instance.metadata)}`,
      node: instance.spec.nodeName,
      needs: needsOf(instance),
      passing: run !== undefined && instance.spec.departure !== undefined,
    });
  }
  return entries;
}

/** What a Volume would hold on this node, or in its shared Pool. */
export function volumeClaim(disk: Disk, node: string): Claim {
  return { id: `volume ${disk.id}`, node: disk.shared ? undefined : node, disks: [disk] };
}

/** What a new copy holds. One in another pool holds it besides what the Volume holds in its own. */
export function copyClaim(volume: Volume, copy: Pick<NextCopy, "pool" | "size" | "nodeName">, records: Records): Claim {
  const { pool, size, nodeName } = copy;
  const disk = askedDisk(volume.metadata, { pool, size }, records);
  return volumeClaim(pool === poolOf(volume) ? disk : { ...disk, id: `${disk.id} in ${pool}` }, nodeName);
}

export function entriesOfVolume(volume: Volume, records: Records): Entry[] {
  const { nodeName, nextCopy } = volume.status;
  if (!nodeName) return [];
  const moving = nextCopy?.purpose === "Move" ? [copyClaim(volume, nextCopy, records)] : [];
  return [volumeClaim(diskOf(volume, records), nodeName), ...moving];
}

export const drawClaims = (uid: string, draws: Draw[]): Claim[] =>
  draws.map(({ node, pool, cpus = 0, memory = 0, space = 0 }) => {
    const id = `allocation ${uid} ${node ?? ""} ${pool ?? ""}`;
    return pool
      ? { id, node, disks: [{ id, pool, shared: !node, size: space }] }
      : { id, node, needs: { cpus, memory } };
  });

export const entriesOfAllocation = (allocation: Allocation): Entry[] =>
  drawClaims(allocation.metadata.uid, drawsOf(allocation));
