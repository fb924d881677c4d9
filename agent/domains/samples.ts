import type { Manifest } from "../../resources/definition/kind.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { sample, uidOf } from "../../runtime/fixed-view.ts";

export type InstanceParts = Partial<Manifest<VirtualMachineInstance>>;

/** A run of the VM default/web, for tests. */
export const sampleInstance = ({ metadata, spec, status }: InstanceParts = {}): VirtualMachineInstance =>
  sample(VirtualMachineInstance, {
    metadata: { name: `web-${spec?.run ?? 1}`, ...metadata },
    spec: {
      virtualMachine: { name: "web", uid: uidOf("web") },
      run: 1,
      nodeName: "n1",
      uuid: uidOf("web"),
      state: "Running",
      gracePeriodSeconds: 60,
      ...spec,
      machine: { memory: "128Mi", disks: [], interfaces: [], ...spec?.machine },
    },
    status,
  });
