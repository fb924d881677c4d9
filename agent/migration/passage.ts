import { once } from "node:events";
import { connect, type Socket } from "node:net";
import type { Departure } from "../../resources/transfer.ts";
import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import type { TlsFiles } from "../../runtime/identities.ts";
import { LOOPBACK } from "../libvirt/migration.ts";
import { Peer } from "../peers/peer.ts";
import { watchQemu } from "./hand-over.ts";
import { type Channel, portsFrom, Relay } from "./relay.ts";

export type Receiver = Pick<Peer, "node" | "ask" | "tunnel" | "close">;

/** The connections by which a guest leaves this node or comes to it. */
export interface Passage {
  receiverOf(departure: Departure): Receiver;
  relay(port: number): Pick<Relay, keyof Relay>;
  /** Resolves to what tells whether a running guest's QEMU has ended. */
  watchQemu(instance: VirtualMachineInstance): Promise<() => Promise<boolean>>;
  /** Connects to this node's libvirtd, or to the QEMU that awaits a guest on `port`. */
  enter(channel: Channel, port: number): Promise<Socket>;
}

export const passageBySockets = (libvirtSocket: string, tls: TlsFiles): Passage => ({
  receiverOf: ({ toNode, endpoint }) => new Peer(toNode, endpoint, tls),
  relay: (port) => new Relay(port),
  watchQemu: (instance) => watchQemu(instance, libvirtSocket),
  async enter(channel, port) {
    const socket = channel === "libvirt" ? connect(libvirtSocket) : connect(portsFrom(port)[channel], LOOPBACK);
    await once(socket, "connect");
    return socket;
  },
});
