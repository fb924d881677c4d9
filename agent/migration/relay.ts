import { once } from "node:events";
import { mkdir, rm } from "node:fs/promises";
import { createServer, type Server, type Socket } from "node:net";
import { dirname } from "node:path";
import { splice } from "../../runtime/splice.ts";
import { FrameReader, FrameStatus, FrameType } from "../libvirt/frames.ts";
import type { MigrationRoute } from "../libvirt/libvirt.ts";
import { LOOPBACK } from "../libvirt/migration.ts";
import { FINISH_MIGRATION, Program } from "../libvirt/procedures.ts";

export const CHANNELS = ["libvirt", "memory", "disks"] as const;
export type Channel = (typeof CHANNELS)[number];

export const portsFrom = (port: number): MigrationRoute["ports"] => ({ memory: port, disks: port + 1 });

/**
 * Stands in, on this node, for the other node's libvirtd and QEMU, and carries what they are sent over the agents' own
 * TLS. So no libvirtd listens on the network, and QEMU holds no key.
 */
export class Relay {
  readonly daemonSocket: string;
  readonly ports: MigrationRoute["ports"];
  /** Why a channel could not be opened, which says more than what libvirt makes of it. */
  trouble: unknown;
  readonly #servers: Server[] = [];
  readonly #sockets = new Set<Socket>();
  #closed = false;

  constructor(port: number) {
    this.ports = portsFrom(port);
    // A path in the node's own folder might be longer than a socket's may be.
    this.daemonSocket = `/run/skerry/migration-${port}.sock`;
  }

  /** `finished` is called when the other libvirtd has said that it has the whole guest. */
  async open(connect: (channel: Channel) => Promise<Socket>, finished: () => void): Promise<void> {
    await mkdir(dirname(this.daemonSocket), { recursive: true, mode: 0o700 });
    await rm(this.daemonSocket, { force: true });
    for (const channel of CHANNELS) {
      const server = createServer({ pauseOnConnect: true }, async (near) => {
        try {
          this.#keep(near);
          const far = this.#keep(await connect(channel));
          splice(near, far);
          if (channel === "libvirt") listenForFinish(far, finished);
        } catch (error) {
          this.trouble ??= error;
          near.destroy();
        }
      });
      this.#servers.push(server);
      const place = channel === "libvirt" ? { path: this.daemonSocket } : { host: LOOPBACK, port: this.ports[channel] };
      await once(server.listen(place), "listening");
    }
  }

  close(): void {
    this.#closed = true;
    for (const server of this.#servers) server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #keep(socket: Socket): Socket {
    this.#sockets.add(socket.on("error", () => socket.destroy()));
    return this.#closed ? socket.destroy() : socket;
  }
}

function listenForFinish(far: Socket, finished: () => void): void {
  const reader = new FrameReader();
  far.on("data", (chunk) => {
    try {
      for (const { program, procedure, type, status } of reader.push(chunk)) {
        const finish = program === Program.remote && procedure === FINISH_MIGRATION && type === FrameType.reply;
        if (finish && status === FrameStatus.ok) finished();
      }
    } catch {
      far.destroy();
    }
  });
}
