import { isReady } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import { type Attachment, type Machine, volumesOf } from "../../resources/virtual-machine-instance.ts";
import { poolOf, type Volume } from "../../resources/volume.ts";
import type { View } from "../../runtime/mirror.ts";
import { findVolume } from "./disks.ts";

/** What a run's node must know of its Volumes. It sees no Volume of a Ceph pool that another node looks after. */
export function attachmentsOf(
  vm: VirtualMachine,
  { machine, attachments: before = [] }: { machine: Machine; attachments?: Attachment[] | undefined },
  view: View,
): { attachments?: Attachment[] } {
  const attachments = volumesOf(machine).flatMap((name): Attachment[] => {
    const volume = findVolume(vm, name, view);
    const known = before.find((one) => one.volume === name);
    if (!volume) return known ? [known] : [];
    const { limits } = volume.spec;
    const rbd = volume.status.portable && (imageOf(volume) ?? known?.rbd);
    return rbd || limits ? [{ volume: name, ...(rbd && { rbd }), ...(limits && { limits }) }] : [];
  });
  return attachments.length > 0 ? { attachments } : {};
}

/** A guest may begin to use it only now. A VM that holds a deleted Volume can still start, to rescue its data. */
function imageOf(volume: Volume): Attachment["rbd"] {
  const { path, size, released } = volume.status;
  const usable = isDeleting(volume) ? !released : isReady(volume);
  return usable && path && size ? { pool: poolOf(volume), image: path, size } : undefined;
}
