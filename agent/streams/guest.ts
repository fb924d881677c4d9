import { ApiError } from "../../runtime/api-error.ts";
import type { Domain, Libvirt } from "../libvirt/libvirt.ts";

/** A VM that is booked on this node. */
export interface Guest {
  /** The VM's name, for messages. */
  name: string;
  /** Of its domain. */
  uuid: string;
  /** Where virtlogd writes its serial port. */
  logFile: string;
}

/** The guest's domain, as long as there is a QEMU process behind it. */
export async function liveDomain({ name, uuid }: Guest, libvirt: Libvirt): Promise<Domain> {
  const domain = await libvirt.find(uuid);
  if (domain && domain.state !== "ShutOff") return domain;
  throw new ApiError(409, "GuestNotRunning", `${name}: the guest is not running. Try: kubectl skerry start ${name}`);
}
