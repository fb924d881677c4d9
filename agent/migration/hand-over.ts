import { dirname, join } from "node:path";
import type { Departure } from "../../resources/transfer.ts";
import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { exists, readText } from "../../runtime/files.ts";
import { domainName } from "../domains/render.ts";
import type { Host } from "../host.ts";
import type { Peer } from "../peers/peer.ts";

// libvirt resumes the old copy when it does not hear how a migration ended, though the new one may be complete. So the
// new one arrives paused, and runs only once the old one is known to be gone. That moment is recorded on this node's
// disk first: with the record, the other node's disks may be the newer ones; without it, they cannot be.

type Records = Pick<Host, "dir" | "files">;

const folderOf = (dir: string) => join(dir, "departures");
const recordOf = (dir: string, { toInstance }: Departure) => join(folderOf(dir), toInstance);

export const wasHandedOver = ({ dir, files }: Records, departure: Departure): Promise<boolean> =>
  files.exists(recordOf(dir, departure));

export const forgetHandOver = ({ dir, files }: Records, departure: Departure): Promise<void> =>
  files.remove(recordOf(dir, departure));

/** Lets the new copy run at once. Should this fail, it runs when the controller has heard that the old one is gone. */
export async function handOver({ dir, files }: Records, departure: Departure, peer: Pick<Peer, "ask">): Promise<void> {
  await files.makeFolder(folderOf(dir));
  await files.write(recordOf(dir, departure), "");
  await peer.ask({ method: "POST", path: `/arrivals/${departure.toInstance}/resume`, patience: 5000 });
}

/** Returns what tells whether a running guest's QEMU has ended. Where its process cannot be seen, that never says yes. */
export async function watchQemu(instance: VirtualMachineInstance, libvirtSocket: string) {
  const pid = Number(await readText(join(dirname(libvirtSocket), "qemu", `${domainName(instance)}.pid`)));
  const seen = (await readText(`/proc/${pid}/cmdline`))?.includes(instance.spec.uuid) ?? false;
  // The link goes only once the process has given up its memory.
  return async () => seen && !(await exists(`/proc/${pid}/exe`));
}
