import { isDeepStrictEqual } from "node:util";
import { settingsOf } from "./card.ts";
import { firmwareVolume, inlineVolume, tpmVolume } from "./inline-volumes.ts";
import { bytesOf, formatSize } from "./values/size.ts";
import type { VirtualMachine } from "./virtual-machine.ts";
import type { Machine } from "./virtual-machine-instance.ts";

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
    secureBoot: vm.spec.secureBoot || undefined,
    tpmVolume: tpmVolume(vm)?.name,
    hyperV: vm.spec.hyperV || undefined,
    disks: disksOf(vm),
    interfaces: interfaces.map((card, index) => ({ ...card, ...settingsOf(vm.spec.interfaces[index] ?? {}) })),
    bootOrder,
    cloudInit: vm.spec.cloudInit,
  };
}

/** What a card does not leave for Skerry to assign. */
export const fixedOf = ({ network, mac, address, ipv6Address }: VirtualMachine["spec"]["interfaces"][number]) => ({
  network,
  ...(mac && { mac: mac.toLowerCase() }),
  ...(address && { address }),
  ...(ipv6Address && { ipv6Address }),
});

/** The fields of the spec that this machine does not follow. */
export function differences(vm: VirtualMachine, machine: Machine): string[] {
  const interfaces = vm.spec.interfaces.map((card, index) => {
    const { model: _model, limits: _limits, leaving: _leaving, ...assigned } = machine.interfaces[index] ?? {};
    return { ...assigned, ...fixedOf(card), ...settingsOf(card) };
  });
  const declared = { ...machineOf(vm, []), interfaces };
  const present = { ...machine, disks: machine.disks.map(({ place: _, ...disk }) => disk) };
  return (
    [
      "cpus",
      "cpu",
      "memory",
      "firmware",
      "secureBoot",
      "tpmVolume",
      "hyperV",
      "disks",
      "interfaces",
      "bootOrder",
      "cloudInit",
    ] as const
  )
    .filter((field) => !isDeepStrictEqual(declared[field], present[field]))
    .map((field) => (field === "tpmVolume" ? "spec.tpm" : `spec.${field}`));
}
