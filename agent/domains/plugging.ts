import { stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import type { Context } from "../../runtime/reconciler.ts";
import { guardPorts } from "../firewall/firewalls.ts";
import type { Host } from "../host.ts";
import { LibvirtError } from "../libvirt/libvirt.ts";
import { lendCephKey } from "./ceph-secret.ts";
import { corrections, misthrottled } from "./drift.ts";
import type { Observed } from "./observe.ts";
import { isRbd } from "./rbd-source.ts";
import { type Device, targetsOf, toXml } from "./render.ts";
import { poolObstacle } from "./setting.ts";

/** The name of a disk that is to leave, and that the guest still has. */
export function lingeringDisk({ spec: { machine } }: VirtualMachineInstance, domain: Observed): string | undefined {
  const targets = targetsOf(machine);
  const isThere = (index: number) => domain.devices.some(({ id }) => id === targets[index]);
  return machine.disks.find(({ leaving }, index) => leaving && isThere(index))?.name;
}

/** Plugs, unplugs and limits the devices of a running guest. Resolves to what it could not finish. */
export async function correctDevices(
  instance: VirtualMachineInstance,
  devices: Device[],
  domain: Observed,
  context: Context & Host,
): Promise<Verdict | undefined> {
  const { libvirt, log } = context;
  const { uuid, machine, virtualMachine } = instance.spec;
  const restart = `kubectl skerry restart ${virtualMachine.name}`;
  const lingering = lingeringDisk(instance, domain);
  let unfinished: Verdict | undefined;

  for (const { change, device } of corrections(devices, domain.devices)) {
    if (change !== "detachDevice" && device.kind !== "interface" && isRbd(device.backing ?? "/")) {
      const obstacle = poolObstacle(instance, context);
      unfinished ??= obstacle;
      if (obstacle) continue;
      await lendCephKey(context);
    }
    if (change === "attachDevice" && device.kind === "interface") await guardPorts(instance, context);
    log.info(change, { domain: domain.name, device: device.id });
    try {
      await libvirt[change](uuid, toXml(device.element));
    } catch (error) {
      const disk = machine.disks[targetsOf(machine).indexOf(device.id)];
      if (!(error instanceof LibvirtError) || disk?.type !== "Disk") throw error;
      // QEMU refuses to ask a guest again that has not answered yet.
      if (disk.leaving) continue;
      const cause = `disk ${disk.name} could not be plugged in: ${error.message.trim()}`;
      unfinished ??= stalled("DiskNotAttached", `${cause}. The next start has it: ${restart}`);
    }
  }
  for (const { id, throttle } of misthrottled(devices, domain.devices)) {
    if (throttle) await libvirt.limitDisk(uuid, id, throttle);
  }
  if (unfinished || !lingering) return unfinished;
  return waiting("Unplugging", `waiting for the guest to let go of disk ${lingering}. If it never does: ${restart}`);
}
