import type { Kind } from "./definition/kind.ts";
import type { Reference, Resource } from "./definition/metadata.ts";
import { firmwareVolume, inlineVolume, tpmVolume } from "./inline-volumes.ts";
import type { Part, Snapshot } from "./snapshot.ts";
import { VirtualMachine } from "./virtual-machine.ts";
import { hasEnded, VirtualMachineInstance } from "./virtual-machine-instance.ts";
import { holdsFirmware, poolOf, Volume } from "./volume.ts";

interface Objects {
  get<T extends Resource>(kind: Kind<T>, reference: Reference): T | undefined;
}

/** The Volumes that a Snapshot would be taken of now. Undefined where its VM does not exist. */
export function sourcesOf({ metadata: { namespace }, spec }: Snapshot, objects: Objects): string[] | undefined {
  if (spec.volume) return [spec.volume];
  const vm = objects.get(VirtualMachine, { namespace, name: spec.virtualMachine ?? "" });
  if (!vm) return undefined;
  const run = objects.get(VirtualMachineInstance, { namespace, name: vm.status.instance ?? "" });
  // A guest that runs may lag behind the spec, and what counts is what it writes to.
  const machine = run && !hasEnded(run) ? run.spec.machine : undefined;
  const disks =
    machine?.disks ?? vm.spec.disks.map((disk) => ({ ...disk, volume: disk.volume ?? inlineVolume(vm, disk)?.name }));
  return [
    ...disks.filter(({ type }) => type !== "CDROM").map(({ volume }) => volume),
    machine ? machine.firmwareVolume : firmwareVolume(vm)?.name,
    machine ? machine.tpmVolume : tpmVolume(vm)?.name,
  ].filter((name) => name !== undefined);
}

export const partOf = (volume: Volume): Part => ({
  name: volume.metadata.name,
  uid: volume.metadata.uid,
  pool: poolOf(volume),
  shared: volume.status.portable ?? false,
  firmware: holdsFirmware(volume),
  size: volume.status.size ?? volume.spec.size ?? "0Mi",
  source: volume.status.path ?? "",
});

/** A new Snapshot with the parts that it would have if it were taken now. */
export function foreseen(snapshot: Snapshot, objects: Objects): Snapshot {
  const { namespace } = snapshot.metadata;
  const volumes = (sourcesOf(snapshot, objects) ?? []).flatMap(
    (name) => objects.get(Volume, { namespace, name }) ?? [],
  );
  return { ...snapshot, status: { ...snapshot.status, volumes: volumes.map(partOf) } };
}
