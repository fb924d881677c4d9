import type { Manifest } from "../resources/definition/kind.ts";
import { inlineVolume } from "../resources/inline-volumes.ts";
import type { Part } from "../resources/snapshot.ts";
import type { DeclaredDisk, VirtualMachine } from "../resources/virtual-machine.ts";

/** On a copy whose disks are still to be made: the uid of its original. */
export const CLONING = "skerry.dev/cloning";

const volumeOf = (vm: VirtualMachine, disk: DeclaredDisk) => disk.volume ?? inlineVolume(vm, disk)?.name;

/** The part of a Snapshot that holds each disk of a VM, by the disk's name. */
export function partsByDisk(vm: VirtualMachine, parts: Part[]): Map<string, Part> {
  const disks = vm.spec.disks.filter(({ type }) => type !== "CDROM");
  return new Map(
    disks.map((disk) => {
      const part = parts.find(({ name }) => name === volumeOf(vm, disk));
      if (part) return [disk.name, part];
      const { name } = vm.metadata;
      throw new Error(`${name}: disk ${disk.name} is not attached yet. Try: kubectl skerry restart ${name}`);
    }),
  );
}

/** Skerry's and kubectl's own marks would make the copy a member of a set or of a sync. */
const usersOwn = (marks: Record<string, string> = {}) =>
  Object.fromEntries(
    Object.entries(marks).filter(([key]) => !/(^|\.)(skerry\.dev|kubernetes\.io|helm\.sh)\//.test(key)),
  );

/** A Disabled VM like `vm`, with inline disks of its own, and with nothing that two guests cannot share. */
export function cloneOf(vm: VirtualMachine, name: string, parts: Map<string, Part>): Manifest<VirtualMachine> {
  const { templates: _templates, cloudInit, ...spec } = vm.spec;
  const { hostname: _hostname, networkConfig: _networkConfig, ...provisioning } = cloudInit ?? {};
  const disks = spec.disks.map((disk) => {
    const part = parts.get(disk.name);
    const { image: _image, volume: _volume, ...drive } = disk;
    // A Volume has one holder, so a drive with one is left empty.
    return part ? { ...drive, size: part.size, pool: part.pool } : { ...drive, image: disk.image };
  });
  return {
    metadata: {
      name,
      namespace: vm.metadata.namespace,
      labels: usersOwn(vm.metadata.labels),
      annotations: { [CLONING]: vm.metadata.uid },
    },
    spec: {
      ...spec,
      state: "Disabled",
      disks,
      interfaces: spec.interfaces.map(({ mac: _mac, address: _address, ipv6Address: _address6, ...card }) => card),
      ...(cloudInit && { cloudInit: provisioning }),
    },
  };
}
