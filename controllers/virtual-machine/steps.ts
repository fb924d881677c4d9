import type { Verdict } from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import type { Duration } from "../../runtime/clock.ts";
import type { Context } from "../../runtime/reconciler.ts";

/** One write to an object that a VM owns. */
export type Write =
  | { step: "CreateInstance"; instance: Manifest<VirtualMachineInstance> }
  | { step: "UpdateInstance" | "DeleteInstance"; instance: VirtualMachineInstance }
  | { step: "CreateVolume"; volume: Manifest<Volume> }
  | { step: "UpdateVolume" | "DeleteVolume" | "KeepVolume"; volume: Volume };

/** There is nothing to write now. `obstacle` is what keeps the VM from being as declared. */
export interface Rest {
  step: "Rest";
  obstacle?: Verdict | undefined;
  again?: Duration | undefined;
}

export type Step = Write | Rest | { step: "Release" };

export const rest = (obstacle?: Verdict, again?: Duration): Rest => ({ step: "Rest", obstacle, again });

export function perform(write: Write, { mirror }: Context): Promise<unknown> {
  switch (write.step) {
    case "CreateInstance":
      return mirror.create(VirtualMachineInstance, write.instance);
    case "UpdateInstance":
      return mirror.update(VirtualMachineInstance, write.instance);
    case "DeleteInstance":
      return mirror.delete(VirtualMachineInstance, write.instance);
    case "CreateVolume":
      return mirror.create(Volume, write.volume);
    case "UpdateVolume":
    case "KeepVolume":
      return mirror.update(Volume, write.volume);
    case "DeleteVolume":
      return mirror.delete(Volume, write.volume);
  }
}
