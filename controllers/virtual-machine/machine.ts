import { createHash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { DEFAULT_POOL } from "../../resources/pool.ts";
import { bytesOf, formatSize } from "../../resources/values/size.ts";
import type { DeclaredDisk, VirtualMachine } from "../../resources/virtual-machine.ts";
import type { Machine } from "../../resources/virtual-machine-instance.ts";
import type { Volume } from "../../resources/volume.ts";

/** A Volume that a VM's spec implies. */
export interface InlineVolume {
  name: string;
  holds: "disk" | "cdrom" | "firmware";
  spec: Volume["spec"];
}

export const digest = (...parts: (string | number)[]): string =>
  createHash("sha256").update(parts.join("\0")).digest("hex");

// The names of VMs and disks have no dots, so none of these names can be another's.
function inlineVolume({ metadata }: VirtualMachine, disk: DeclaredDisk): InlineVolume | undefined {
  const { image, size, pool = DEFAULT_POOL } = disk;
  if (disk.volume || (!image && !size)) return undefined;
  const name = `${metadata.name}.${disk.name}`;
  const spec = { pool, ...(size && { size }), ...(image && { source: { image } }) };
  if (disk.type !== "CDROM") return { name, holds: "disk", spec };
  return { name: `${name}.${digest(pool, image ?? "").slice(0, 8)}`, holds: "cdrom", spec };
}

/** UEFI variables are a Volume like any other, so they outlive each run and go with the VM. */
function firmwareVolume({ metadata, spec }: VirtualMachine): InlineVolume | undefined {
  if (spec.firmware !== "efi") return undefined;
  const pool = spec.disks.find(({ volume }) => !volume)?.pool ?? DEFAULT_POOL;
  return { name: `${metadata.name}.efi.vars`, holds: "firmware", spec: { pool, source: { firmware: "efi" } } };
}

export const inlineVolumes = (vm: VirtualMachine): InlineVolume[] =>
  [...vm.spec.disks.map((disk) => inlineVolume(vm, disk)), firmwareVolume(vm)].filter((one) => one !== undefined);

export const namedVolumes = ({ spec }: VirtualMachine): string[] => spec.disks.flatMap(({ volume }) => volume ?? []);

export function disksOf(vm: VirtualMachine): Machine["disks"] {
  return vm.spec.disks.map((disk) => {
    const { name, type = "Disk", bus = type === "Disk" ? "virtio" : "sata" } = disk;
    const volume = disk.volume ?? inlineVolume(vm, disk)?.name;
    return { name, type, bus, ...(volume && { volume }) };
  });
}

export function machineOf(vm: VirtualMachine, interfaces: Machine["interfaces"]): Machine {
  const { cpus, cpu, memory, firmware, bootOrder } = vm.spec;
  return {
    cpus,
    cpu,
    memory: formatSize(bytesOf(memory)),
    firmware,
    firmwareVolume: firmwareVolume(vm)?.name,
    disks: disksOf(vm),
    interfaces,
    bootOrder,
  };
}

/** The fields of the spec that this machine does not follow. */
export function differences(vm: VirtualMachine, machine: Machine): string[] {
  const interfaces = vm.spec.interfaces.map(({ network, mac, address }, index) => ({
    ...machine.interfaces[index],
    network,
    ...(mac && { mac: mac.toLowerCase() }),
    ...(address && { address }),
  }));
  const declared = { ...machineOf(vm, []), interfaces };
  return (["cpus", "cpu", "memory", "firmware", "disks", "interfaces", "bootOrder"] as const)
    .filter((field) => !isDeepStrictEqual(declared[field], machine[field]))
    .map((field) => `spec.${field}`);
}
