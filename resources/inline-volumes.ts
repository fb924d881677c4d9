import { createHash } from "node:crypto";
import { DEFAULT_POOL } from "./pool.ts";
import type { DeclaredDisk, VirtualMachine } from "./virtual-machine.ts";
import { holdsOwnData } from "./virtual-machine-rules.ts";
import type { Firmware, Volume } from "./volume.ts";

/** A Volume that a VM's spec implies. */
export interface InlineVolume {
  name: string;
  holds: "disk" | "cdrom" | "firmware";
  spec: Volume["spec"];
}

export const digest = (...parts: (string | number)[]): string =>
  createHash("sha256").update(parts.join("\0")).digest("hex");

// The names of VMs and disks have no dots, so none of these names can be another's.
export function inlineVolume({ metadata }: VirtualMachine, disk: DeclaredDisk): InlineVolume | undefined {
  const { image, size, limits, pool = DEFAULT_POOL } = disk;
  if (disk.volume || (!image && !size)) return undefined;
  const name = `${metadata.name}.${disk.name}`;
  const spec = { pool, ...(size && { size }), ...(limits && { limits }), ...(image && { source: { image } }) };
  if (disk.type !== "CDROM") return { name, holds: "disk", spec };
  return { name: `${name}.${digest(pool, image ?? "").slice(0, 8)}`, holds: "cdrom", spec };
}

function store({ metadata, spec }: VirtualMachine, firmware: Firmware, suffix: string): InlineVolume {
  const pool = spec.disks.find(holdsOwnData)?.pool ?? DEFAULT_POOL;
  return { name: `${metadata.name}.${firmware}.${suffix}`, holds: "firmware", spec: { pool, source: { firmware } } };
}

/**
 * UEFI variables are a Volume like any other, so they outlive each run and go with the VM. Secure Boot's keys are among
 * them, so it has a Volume of its own, and switching it on or off overwrites nothing.
 */
export function firmwareVolume(vm: VirtualMachine): InlineVolume | undefined {
  return vm.spec.firmware === "efi" ? store(vm, vm.spec.secureBoot ? "secure-boot" : "efi", "vars") : undefined;
}

export const tpmVolume = (vm: VirtualMachine): InlineVolume | undefined =>
  vm.spec.tpm ? store(vm, "tpm", "state") : undefined;

export const inlineVolumes = (vm: VirtualMachine): InlineVolume[] =>
  [...vm.spec.disks.map((disk) => inlineVolume(vm, disk)), firmwareVolume(vm), tpmVolume(vm)].filter(
    (one) => one !== undefined,
  );
