import { once } from "node:events";
import { connect, isIP, type Socket } from "node:net";
import { Network, rangesOf } from "../../resources/network.ts";
import { isHostOf } from "../../resources/values/ip.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { type Clock, seconds } from "../../runtime/clock.ts";
import { hasCode, messageOf } from "../../runtime/errors.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Run } from "../../runtime/process.ts";
import { tunnel } from "../../runtime/tcp-tunnel.ts";
import { gatewayName } from "../networks/links.ts";
import { keepPinging } from "./carry.ts";
import type { WebSocketRoute } from "./routes.ts";

const PATIENCE = seconds(10);
/** The whole cluster's go through the primary's agent, which takes 1024 connections, those of migrations included. */
const MOST_FORWARDS = 512;

let forwards = 0;

/** Connects from a Network's gateway, so that the guest's port and its Firewalls see an ordinary connection. */
export const portForward =
  (view: View, run: Run): WebSocketRoute =>
  async ({ query }, { clock }) => {
    const [name = "", address = "", port] = ["network", "address", "port"].map((key) => query.get(key) ?? "");
    const network = view.get(Network, { name });
    const range = isIP(address) ? network && rangesOf(network).find(({ cidr }) => isHostOf(cidr, address)) : undefined;
    // By any other route, the address would be some other machine's.
    if (!range || (await linkTo(address, range.gateway, run)) !== gatewayName(name)) {
      const message = `the primary has no way to ${address} through the gateway of Network ${name}`;
      throw new ApiError(
        503,
        "ServiceUnavailable",
        `${message}. Try again, or see: kubectl get network ${name} -o wide`,
      );
    }
    const far = await open(address, Number(port), range.gateway, clock);
    return {
      far,
      join(caller) {
        tunnel(caller, far);
        far.on("close", (broken) =>
          broken ? caller.close(1011, "the guest reset the connection") : caller.close(1000),
        );
        caller.on("close", () => far.destroy());
        keepPinging(caller, clock);
      },
    };
  };

async function linkTo(address: string, from: string, run: Run): Promise<string | undefined> {
  const answer = await run("ip", ["-json", "route", "get", address, "from", from]).catch(() => "[]");
  const routes: { dev?: string; gateway?: string }[] = JSON.parse(answer);
  return routes[0]?.gateway ? undefined : routes[0]?.dev;
}

async function open(host: string, port: number, localAddress: string, clock: Clock): Promise<Socket> {
  if (forwards >= MOST_FORWARDS)
    throw new ApiError(429, "TooManyRequests", `the cluster forwards ${MOST_FORWARDS} connections already; try later`);
  const keepAlive = { keepAlive: true, keepAliveInitialDelay: seconds(30) };
  const socket = connect({ host, port, localAddress, allowHalfOpen: true, noDelay: true, ...keepAlive });
  forwards++;
  socket.once("close", () => forwards--);
  const where = `port ${port} of ${host}`;
  const silence = new ApiError(
    504,
    "Timeout",
    `${where} does not answer. A Firewall, or the guest's own, may drop what comes from the gateway ${localAddress}`,
  );
  const cancel = clock.after(PATIENCE, () => socket.destroy(silence));
  try {
    await once(socket, "connect");
  } catch (error) {
    if (error === silence) throw error;
    if (hasCode(error, "ECONNREFUSED"))
      throw new ApiError(
        502,
        "ConnectionRefused",
        `nothing listens on ${where}. The guest's 127.0.0.1 is out of reach`,
      );
    throw new ApiError(
      502,
      "GuestUnreachable",
      `${host} is not reached; it may still be booting (${messageOf(error)})`,
    );
  } finally {
    cancel();
  }
  return socket.on("error", () => socket.destroy());
}
