import { stalled, type Verdict, verdictOf, waiting } from "../../resources/definition/conditions.ts";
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
import { networkObstacle, poolObstacle } from "./setting.ts";

/** The disks and cards that can be plugged, by libvirt's names for them. */
function pluggable({ spec: { machine } }: VirtualMachineInstance) {
  const targets = targetsOf(machine);
  const disks = machine.disks.map(({ name, type, leaving }, index) => ({
    id: targets[index],
    type,
    name: `disk ${name}`,
    leaving,
  }));
  const cards = machine.interfaces.map(({ mac, leaving }) => ({ id: mac, type: "Card", name: `card ${mac}`, leaving }));
  return [...disks.filter(({ type }) => type === "Disk"), ...cards];
}

/** A disk or card that is to leave, and that the guest still has. */
export const lingeringDevice = (instance: VirtualMachineInstance, domain: Observed): string | undefined =>
  pluggable(instance).find(({ id, leaving }) => leaving && domain.devices.some((device) => device.id === id))?.name;

/** Plugs, unplugs and limits the devices of a running guest. Resolves to what it could not finish. */
export async function correctDevices(
  instance: VirtualMachineInstance,
  devices: Device[],
  domain: Observed,
  context: Context & Host,
): Promise<Verdict | undefined> {
  const { libvirt, log } = context;
  const { uuid, virtualMachine } = instance.spec;
  const restart = `kubectl skerry restart ${virtualMachine.name}`;
  const lingering = lingeringDevice(instance, domain);
  let unfinished: Verdict | undefined;

  for (const { change, device } of corrections(devices, domain.devices)) {
    if (change !== "detachDevice" && device.kind !== "interface" && isRbd(device.backing ?? "/")) {
      const obstacle = poolObstacle(instance, context);
      unfinished ??= obstacle;
      if (obstacle) continue;
      await lendCephKey(context);
    }
    if (change === "attachDevice" && device.kind === "interface") {
      const obstacle = networkObstacle(instance, context);
      unfinished ??= obstacle;
      if (obstacle) continue;
      await guardPorts(instance, context);
    }
    log.info(change, { domain: domain.name, device: device.id });
    try {
      await libvirt[change](uuid, toXml(device.element));
    } catch (error) {
      const part = pluggable(instance).find(({ id }) => id === device.id);
      if (!(error instanceof LibvirtError) || !part) throw error;
      // QEMU refuses to ask a guest again that has not answered yet.
      if (part.leaving) continue;
      const failure = `${part.name} could not be plugged in`;
      const message = `${failure}: ${error.message.trim()}. The next start has it: ${restart}`;
      // libvirt's words may differ at each attempt, and each new status would set off the next at once.
      const said = verdictOf(instance);
      unfinished ??= said.message.startsWith(failure) ? said : stalled(`${part.type}NotAttached`, message);
    }
  }
  for (const { id, throttle } of misthrottled(devices, domain.devices)) {
    if (throttle) await libvirt.limitDisk(uuid, id, throttle);
  }
  if (unfinished || !lingering) return unfinished;
  return waiting("Unplugging", `waiting for the guest to let go of ${lingering}. If it never does: ${restart}`);
}
