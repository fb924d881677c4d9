import { isDeleting } from "../../resources/definition/metadata.ts";
import { VirtualMachineInstance, volumesOf } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import type { View } from "../../runtime/mirror.ts";

/** A node's runs whose disks are all in Ceph. Once an operator says that it is off, their VMs can start on another. */
export const portableRuns = (node: string, view: View): VirtualMachineInstance[] =>
  view.all(VirtualMachineInstance).filter((instance) => {
    const { metadata, spec } = instance;
    if (spec.nodeName !== node || isDeleting(instance)) return false;
    const volumes = volumesOf(spec.machine).map((name) => view.get(Volume, { namespace: metadata.namespace, name }));
    return volumes.length > 0 && volumes.every((volume) => volume?.status.portable);
  });
