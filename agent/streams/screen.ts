import { once } from "node:events";
import { connect } from "node:net";
import { ApiError } from "../../runtime/api-error.ts";
import { messageOf } from "../../runtime/errors.ts";
import { parseXml, valueAt } from "../libvirt/xml.ts";
import { carry } from "./carry.ts";
import { liveDomain } from "./guest.ts";
import { requireGuest, type WebSocketRoute } from "./routes.ts";

/** QEMU's VNC server has no password. Only root and QEMU's own user and group can connect to its socket. */
export const openScreen: WebSocketRoute = async ({ uid }, sources) => {
  const guest = requireGuest(uid, sources);
  await liveDomain(guest, sources.libvirt);
  // libvirt picks the path, and picks it anew on each node that the guest moves to.
  const path = valueAt(parseXml(await sources.libvirt.xml(guest.uuid, "live")), "domain/devices/graphics/@socket");
  const refusal = (cause: string) =>
    new ApiError(409, "GuestNotRunning", `${guest.name}: ${cause}. Try again, or: kubectl skerry why ${guest.name}`);
  if (!path) throw refusal("the guest has no screen now");
  const far = connect(path);
  await once(far, "connect").catch((error) => {
    throw refusal(`the guest's screen does not answer (${messageOf(error)})`);
  });
  return {
    far: far.on("error", () => far.destroy()),
    join: (caller) => carry(caller, far, sources.clock, () => [1000, "the guest has stopped or moved"]),
  };
};
