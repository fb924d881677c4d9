import { keyOf } from "../resources/definition/metadata.ts";
import { VirtualMachineInstance, volumesOf } from "../resources/virtual-machine-instance.ts";
import { indexBy } from "./informer.ts";

// The lookups that both the controllers and the agent need.

/** By the key of each Volume that they hold. */
export const instancesByVolume = indexBy(VirtualMachineInstance, ({ metadata: { namespace }, spec }) =>
  volumesOf(spec.machine).map((name) => keyOf({ namespace, name })),
);

export const instancesByNetwork = indexBy(VirtualMachineInstance, ({ spec }) =>
  spec.machine.interfaces.map(({ network }) => network),
);

/** By the uid of their VM. */
export const instancesByVm = indexBy(VirtualMachineInstance, ({ spec }) => [spec.virtualMachine.uid]);

export const instancesByNode = indexBy(VirtualMachineInstance, ({ spec }) => [spec.nodeName]);
