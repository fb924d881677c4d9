import { isDeepStrictEqual } from "node:util";
import type { Definition } from "./observe.ts";
import type { Device } from "./render.ts";

export type Correction = { change: "attachDevice" | "detachDevice" | "updateDevice"; device: Device };

/** The changes that bring a running domain's disks and network cards to those of its instance. */
export function corrections(wanted: Device[], found: Definition["devices"]): Correction[] {
  const extra = found.filter(({ id }) => !wanted.some((device) => device.id === id));
  return [
    ...extra.map((device): Correction => ({ change: "detachDevice", device })),
    ...wanted.flatMap((device): Correction[] => {
      const present = found.find(({ id }) => id === device.id);
      const isTaken = device.boot !== undefined && found.some(({ boot }) => boot === device.boot);
      if (!present) return [{ change: "attachDevice", device: isTaken ? withBootOrder(device, undefined) : device }];
      const differs = present.backing !== device.backing || present.linkDown;
      return differs && device.kind !== "disk"
        ? [{ change: "updateDevice", device: withBootOrder(device, present.boot) }]
        : [];
    }),
  ];
}

/** A running domain keeps the boot order of its start, and libvirt refuses a device that disagrees with that. */
function withBootOrder(device: Device, order: string | undefined): Device {
  const parts = Object.entries(device.element).map(([name, part]) => [
    name,
    { ...part, boot: order && { "@order": order } },
  ]);
  return { ...device, element: Object.fromEntries(parts) };
}

/** The disks that run with other limits than they should. */
export const misthrottled = (wanted: Device[], found: Device[]): Device[] =>
  wanted.filter(
    ({ id, kind, throttle }) =>
      kind === "disk" && found.some((one) => one.id === id && !isDeepStrictEqual(one.throttle, throttle)),
  );

/** A disk that writes to another file, as after an external snapshot. Putting it back would lose those writes. */
export const divertedDisk = (wanted: Device[], found: Device[]): Device | undefined =>
  found.find(
    ({ id, kind, backing }) =>
      kind === "disk" && wanted.some((device) => device.id === id && device.backing !== backing),
  );
