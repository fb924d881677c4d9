import { Allocation, isOver } from "./allocation.ts";
import { ConfigMap } from "./core/config-map.ts";
import { Lease } from "./core/lease.ts";
import { Namespace } from "./core/namespace.ts";
import { Role, RoleBinding } from "./core/rbac.ts";
import { formatAmount, measureOf, type ResourceQuota } from "./core/resource-quota.ts";
import { Secret } from "./core/secret.ts";
import { ServiceAccount } from "./core/service-account.ts";
import type { Kind } from "./definition/kind.ts";
import type { Reference, Resource } from "./definition/metadata.ts";
import { matches } from "./definition/selector.ts";
import { GitSync } from "./git-sync.ts";
import { Image } from "./image.ts";
import { inlineVolumes } from "./inline-volumes.ts";
import { Sandbox } from "./sandbox.ts";
import { bytesIn, Snapshot } from "./snapshot.ts";
import { amountsIn } from "./values/amount.ts";
import { bytesOf } from "./values/size.ts";
import { VirtualMachine } from "./virtual-machine.ts";
import { VirtualMachineInstance } from "./virtual-machine-instance.ts";
import { Volume } from "./volume.ts";

/**
 * What an object takes of a quota, on behalf of a VM, a disk or itself. Of the claims for one holder only the largest
 * counts: a VM and its instances are one machine, and an inline disk and its Volume are one disk.
 */
export interface Claim {
  measure: string;
  holder: string;
  amount: number;
  /** The Image whose size this is, while nobody knows that size. */
  awaits?: string;
}

/** In bytes, once it is known. */
type ImageSize = (name: string) => number | undefined;

/** A namespace learns nothing of an Image that is closed to it. */
export function imageSizes(
  objects: { get<T extends Resource>(kind: Kind<T>, reference: Reference): T | undefined },
  namespace: string,
): ImageSize {
  return (name) => {
    const image = objects.get(Image, { name });
    const labels = objects.get(Namespace, { name: namespace })?.metadata.labels;
    return image?.status.size && matches(image.spec.namespaceSelector, labels) ? bytesOf(image.status.size) : undefined;
  };
}

export const countedKinds: readonly Kind[] = [
  VirtualMachine,
  VirtualMachineInstance,
  Volume,
  Allocation,
  Snapshot,
  Secret,
  ConfigMap,
  ServiceAccount,
  Role,
  RoleBinding,
  Lease,
  GitSync,
  Sandbox,
];

const one = ({ plural, group }: Kind, holder: string): Claim => ({
  measure: `count/${plural}${group && `.${group}`}`,
  holder,
  amount: 1,
});

const machineClaims = (holder: string, { cpus, memory }: { cpus: number; memory: string }): Claim[] => [
  { measure: "cpu", holder, amount: cpus },
  { measure: "memory", holder, amount: bytesOf(memory) },
];

function diskClaims(holder: string, { size, source }: Volume["spec"], imageSize: ImageSize, made?: string): Claim[] {
  // UEFI variables take under 1Mi, and would only keep a VM from filling a round quota.
  if (source?.firmware) return [one(Volume, holder)];
  const image = source?.image;
  const least = made ? bytesOf(made) : image && imageSize(image);
  const amount = Math.max(size ? bytesOf(size) : 0, least || 0);
  return [one(Volume, holder), { measure: "storage", holder, amount, ...(amount === 0 && image && { awaits: image }) }];
}

/** Until a resize is granted, it counts with what it asks for or what it has, whichever is more. */
function allocationClaims(allocation: Allocation): Claim[] {
  const { metadata, spec, status } = allocation;
  const times = (instances: number, amounts: Allocation["spec"]["amounts"]) =>
    [...amountsIn(amounts)]
      .filter(([measure]) => ["cpu", "memory", "storage"].includes(measure))
      .map(([measure, { value }]) => ({ measure, holder: metadata.uid, amount: value * instances }));
  return [
    one(Allocation, metadata.uid),
    ...(isOver(allocation) ? [] : times(spec.instances, spec.amounts)),
    ...times(status.instances?.length ?? 0, status.amounts),
  ];
}

export const sandboxClaims = (holder: string, resources: Sandbox["status"]["resources"]): Claim[] =>
  resources
    ? [...machineClaims(holder, resources), { measure: "storage", holder, amount: bytesOf(resources.storage ?? "0Mi") }]
    : [];

export function claimsOf(kind: Kind, object: Resource, imageSize: ImageSize): Claim[] {
  const { name, uid } = object.metadata;
  if (kind === VirtualMachine) {
    const vm = object as VirtualMachine;
    // A disk that exists has its Volume to speak for it, whatever has become of its Image since.
    const exists = (disk: string) => vm.status.disks?.some(({ volume }) => volume === disk);
    return [
      one(VirtualMachine, uid),
      ...(vm.spec.state === "Disabled" ? [] : machineClaims(uid, vm.spec)),
      ...inlineVolumes(vm).flatMap((disk) =>
        diskClaims(disk.name, disk.spec, exists(disk.name) ? () => undefined : imageSize),
      ),
    ];
  }
  if (kind === VirtualMachineInstance) {
    const { virtualMachine, machine } = (object as VirtualMachineInstance).spec;
    return [one(VirtualMachine, virtualMachine.uid), ...machineClaims(virtualMachine.uid, machine)];
  }
  if (kind === Allocation) return allocationClaims(object as Allocation);
  if (kind === Sandbox) {
    const { readableUntil, resources } = (object as Sandbox).status;
    return readableUntil ? [] : [one(Sandbox, uid), ...sandboxClaims(uid, resources)];
  }
  if (kind === Snapshot) {
    const { volumes = [] } = (object as Snapshot).status;
    const amount = bytesIn(volumes.filter(({ firmware }) => !firmware));
    return [one(Snapshot, uid), { measure: "storage", holder: `snapshot/${uid}`, amount }];
  }
  if (kind !== Volume) return [one(kind, uid)];
  const { spec, status } = object as Volume;
  return diskClaims(name, spec, imageSize, status.nextCopy?.size ?? status.size);
}

/** How much is taken of each measure. */
export function usageOf(claims: Claim[]): Map<string, number> {
  const largest = new Map<string, number>();
  const usage = new Map<string, number>();
  for (const { measure, holder, amount } of claims) {
    const counted = largest.get(`${measure} ${holder}`) ?? 0;
    if (amount <= counted) continue;
    largest.set(`${measure} ${holder}`, amount);
    usage.set(measure, (usage.get(measure) ?? 0) + amount - counted);
  }
  return usage;
}

export function quotaStatus({ spec: { hard } }: ResourceQuota, usage: Map<string, number>): ResourceQuota["status"] {
  const used = Object.keys(hard).map((key) => [key, formatAmount(key, usage.get(measureOf(key)) ?? 0)]);
  return { hard, used: Object.fromEntries(used) };
}
