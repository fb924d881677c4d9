import { once } from "node:events";
import type { Socket } from "node:net";
import { Duplex } from "node:stream";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { pathOf } from "../../runtime/client.ts";
import { tunnel } from "../../runtime/tcp-tunnel.ts";
import { openWebSocket } from "../../runtime/web-socket.ts";
import type { PortPair } from "../arguments.ts";
import { type Listener, listen } from "../listen.ts";
import { runningVm } from "../running-vm.ts";
import type { Session } from "../session.ts";

interface Flags {
  address: string;
  network?: string;
  stdio?: boolean;
}

const NORMAL_CLOSE = 1000;

export async function run(session: Session, name: string, ports: PortPair[], { address, network, stdio }: Flags) {
  const { connection, namespace } = session;
  async function forward(local: Duplex, port: number): Promise<void> {
    const query = new URLSearchParams({ port: `${port}`, ...(network && { network }) });
    const path = `${pathOf(VirtualMachine, { name, namespace }, "portforward")}?${query}`;
    const socket = await openWebSocket(connection, path);
    let left = false;
    const leave = () => {
      left = true;
      socket.terminate();
    };
    local.on("error", leave);
    if (local.destroyed) leave();
    tunnel(socket, local);
    const [code, reason] = await once(socket, "close");
    if (code !== NORMAL_CLOSE && !left)
      throw new Error(
        `${name}: ${`${reason}` || "the connection broke off. The primary may have changed or restarted"}`,
      );
  }

  if (stdio) {
    const [only, more] = ports;
    if (!only || more || only.local !== only.remote) throw new Error("--stdio takes one port of the guest");
    const { stdin, stdout } = process;
    const local = Duplex.from({ readable: stdin, writable: stdout });
    // As with a pipe, the end of the answer is the end, also while the input stays open.
    local.on("finish", () => stdout.write("", () => process.exit()));
    return forward(local, only.remote).finally(() => stdin.pause().unref?.());
  }

  const { status } = await runningVm(session, name);
  const cards = status.interfaces?.filter((card) => card.network === (network ?? card.network)) ?? [];
  // The API server says why, and with no address it connects to nothing.
  if (cards.every(({ addresses }) => addresses.length === 0)) await forward(new Duplex(), ports[0]?.remote ?? 1);

  const listeners: Listener[] = [];
  try {
    for (const { local, remote } of ports) {
      const listener = await listen(address, local, (socket: Socket) => forward(socket, remote));
      listeners.push(listener);
      console.log(`Forwarding from ${listener.at} -> ${remote}`);
    }
    await Promise.all(listeners.map(({ server }) => once(server, "close")));
  } finally {
    for (const { server } of listeners) server.close();
  }
}
