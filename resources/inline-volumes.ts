import { createHash } from "node:crypto";
import { DEFAULT_POOL } from "./pool.ts";
import type { DeclaredDisk, VirtualMachine } from "./virtual-machine.ts";
import { holdsOwnData } from "./virtual-machine-rules.ts";
import type { Volume } from "./volume.ts";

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

/** UEFI variables are a Volume like any other, so they outlive each run and go with the VM. */
export function firmwareVolume({ metadata, spec }: VirtualMachine): InlineVolume | undefined {
  if (spec.firmware !== "efi") return undefined;
  const pool = spec.disks.find(holdsOwnData)?.pool ?? DEFAULT_POOL;
  return { name: `${metadata.name}.efi.vars`, holds: "firmware", spec: { pool, source: { firmware: "efi" } } };
}

export const inlineVolumes = (vm: VirtualMachine): InlineVolume[] =>
  [...vm.spec.disks.map((disk) => inlineVolume(vm, disk)), firmwareVolume(vm)].filter((one) => one !== undefined);
