import { once } from "node:events";
import { connect, type Socket } from "node:net";
import type { ProxySettings } from "../../../resources/sandbox-proxy.ts";
import { type Clock, seconds } from "../../../runtime/clock.ts";
import { messageOf } from "../../../runtime/errors.ts";
import { type Destination, routeOf, whyClosed } from "./destinations.ts";

const CONNECT_TIME = seconds(10);
const MOST_TRIES = 4;

/** The allow-list or the guard says no. Any other error means that the host was not reached. */
export class Forbidden extends Error {}

export interface Surroundings {
  resolve(host: string): Promise<string[]>;
  /** Undefined while they are unknown. */
  nodeAddresses(): string[] | undefined;
  clock: Clock;
}

/** Connects for a sandbox. `to` is where to, which a redirect makes differ from what was asked. */
export type Dial = (asked: Destination) => Promise<{ socket: Socket; to: Destination }>;

/** It connects to the very addresses that it has checked, so a name that changes its answer gains nothing. */
export function dialer(settings: ProxySettings, around: Surroundings): Dial {
  return async (asked) => {
    const to = routeOf(settings, asked);
    if (!to) throw new Forbidden(`${asked.host} port ${asked.port} is not in spec.proxy.allow of this sandbox's class`);
    const addresses = await around.resolve(to.host);
    const ofNodes = around.nodeAddresses();
    if (!ofNodes) throw new Error("the node's agent is catching up; try again");
    const open = addresses.filter((address) => !whyClosed(address, ofNodes));
    let failure: unknown = new Forbidden(
      `${to.host} is ${whyClosed(addresses[0] ?? "", ofNodes)}, which no sandbox may reach`,
    );
    for (const host of open.slice(0, MOST_TRIES)) {
      const socket = connect({
        host,
        port: to.port,
        allowHalfOpen: true,
        keepAlive: true,
        keepAliveInitialDelay: seconds(60),
      });
      const cancel = around.clock.after(CONNECT_TIME, () => socket.destroy(new Error("it took too long")));
      try {
        await once(socket, "connect");
        return { socket: socket.on("error", () => socket.destroy()), to };
      } catch (error) {
        failure = new Error(`${to.host} port ${to.port} does not answer: ${messageOf(error)}`);
      } finally {
        cancel();
      }
    }
    throw failure;
  };
}
