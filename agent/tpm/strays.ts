import type { Clock } from "../../runtime/clock.ts";
import { observe, readDomains } from "../domains/observe.ts";
import type { Host } from "../host.ts";
import { Tpm } from "./emulator.ts";
import { TPM_FOLDERS } from "./socket.ts";

/**
 * Stops the TPMs whose guests are off, on a node where no guest can start. One that was cut off from Ceph may hold a
 * write, which must not arrive once the block is lifted.
 */
export async function stopStrayTpms(world: Pick<Host, "files" | "libvirt" | "run" | "ceph"> & { clock: Clock }) {
  const strays = new Set(await world.files.list(TPM_FOLDERS));
  if (strays.size === 0) return;
  for (const { uuid, mark = "" } of await readDomains(world.libvirt, () => true)) {
    const domain = strays.has(mark) && (await observe(world.libvirt, uuid));
    if (domain && domain.state !== "ShutOff") strays.delete(mark);
  }
  for (const uid of strays) await new Tpm(uid, world).stop();
}
