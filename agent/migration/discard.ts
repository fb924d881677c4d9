import { isVerdict } from "../../resources/definition/conditions.ts";
import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Host } from "../host.ts";
import { removeVolume } from "../storage/local-pool.ts";
import { placesFor } from "./arrivals.ts";
import { forgetHandOver } from "./hand-over.ts";

/**
 * Deletes this node's copies of the disks of a run that has left, or that never arrived. Resolves to false, and
 * deletes nothing, while one of them still counts as a Volume here.
 */
export async function discardCopies(
  instance: VirtualMachineInstance,
  { mirror, dir, files }: Pick<Host, "dir" | "files"> & { mirror: View },
) {
  const { arrival, departure } = instance.spec;
  const left = departure?.stage === "Left" ? departure.files : [];
  const abandoned = arrival?.stage === "Abandoned" ? placesFor(instance, arrival, { mirror, dir }) : [];
  const paths = [...left, ...(isVerdict(abandoned) ? [] : abandoned)].map(({ path }) => path);
  if (mirror.all(Volume).some((volume) => paths.includes(volume.status.path ?? ""))) return false;
  for (const path of paths) await removeVolume(path);
  if (departure) await forgetHandOver({ dir, files }, departure);
  return true;
}
