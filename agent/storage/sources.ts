import { type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { Image } from "../../resources/image.ts";
import { bytesOf, formatSize } from "../../resources/values/size.ts";
import type { Volume } from "../../resources/volume.ts";
import type { Context } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { withNewTpm } from "../tpm/manufacture.ts";
import { SECURE_BOOT, UEFI } from "./firmware.ts";
import type { Disk, PoolDriver } from "./pool-driver.ts";

/** Makes a Volume's disk from its source, or says what that waits for. */
export async function makeFromSource(
  volume: Volume,
  driver: PoolDriver,
  { mirror, images, dir, run }: Context & Host,
): Promise<Disk | Verdict> {
  const { size = "0Mi", source = {} } = volume.spec;
  const copyOf = (file: string) => driver.make(volume, { of: "firmware", file });
  if (source.firmware === "tpm") return withNewTpm({ dir, run }, copyOf);
  if (source.firmware) return copyOf((source.firmware === "efi" ? UEFI : SECURE_BOOT).variables);
  if (!source.image) return driver.make(volume, { of: "zeros", bytes: bytesOf(size) });
  const image = mirror.get(Image, { name: source.image });
  const kept = image && (await images.find(image));
  if (!kept) return waiting("ImageNotReady", `waiting for a copy of Image ${source.image}`);
  return driver.make(volume, { of: "image", image, file: kept.path, bytes: bytesOf(formatSize(kept.bytes)) });
}
