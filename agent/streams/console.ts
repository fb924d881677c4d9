import { LibvirtError } from "../libvirt/libvirt.ts";
import { carry, type Ending } from "./carry.ts";
import { liveDomain } from "./guest.ts";
import { requireGuest, type WebSocketRoute } from "./routes.ts";

/** libvirt ends the stream when QEMU closes the pty, and aborts it when another session is opened. */
function endingFor(error: unknown): Ending {
  if (!error) return [1000, "the guest has stopped"];
  if (error instanceof LibvirtError) return [4000, "another session took over the console"];
  return [1011, "the node lost its connection to libvirtd. Connect again"];
}

export const openConsole: WebSocketRoute = async ({ uid }, sources) => {
  const { uuid } = await liveDomain(requireGuest(uid, sources), sources.libvirt);
  const far = await sources.libvirt.openConsole(uuid);
  return { far, join: (caller) => carry(caller, far, sources.clock, endingFor) };
};
