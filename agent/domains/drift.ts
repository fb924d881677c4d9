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
      if (!present) return [{ change: "attachDevice", device }];
      const differs = present.backing !== device.backing || present.linkDown;
      return differs && device.kind !== "disk" ? [{ change: "updateDevice", device }] : [];
    }),
  ];
}

/** A disk that writes to another file, as after an external snapshot. Putting it back would lose those writes. */
export const divertedDisk = (wanted: Device[], found: Device[]): Device | undefined =>
  found.find(
    ({ id, kind, backing }) =>
      kind === "disk" && wanted.some((device) => device.id === id && device.backing !== backing),
  );
