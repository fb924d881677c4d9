import { type Duplex, finished } from "node:stream";
import type { WebSocket } from "ws";
import { type Clock, seconds } from "../../runtime/clock.ts";
import { LibvirtError } from "../libvirt/libvirt.ts";

const PING_EVERY = seconds(20);
const UNANSWERED_PINGS = 3;

/** WebSocket close codes and their reasons. Codes from 4000 on are an application's own. */
const ENDINGS = {
  stopped: [1000, "the guest has stopped"],
  lost: [1011, "the node lost its connection to libvirtd. Connect again"],
  takenOver: [4000, "another session took over the console"],
} as const;

/** Carries bytes between a caller and a guest's serial port until either ends, at the pace of the slower. */
export function joinConsole(caller: WebSocket, serial: Duplex, clock: Clock): void {
  const end = (ending: keyof typeof ENDINGS) => {
    const [code, reason] = ENDINGS[ending];
    caller.close(code, reason);
    caller.resume();
  };

  serial.on("data", (bytes: Buffer) => {
    serial.pause();
    caller.send(bytes, () => serial.resume());
  });
  serial.on("drain", () => caller.resume());
  finished(serial, { writable: false }, (error) => {
    // libvirt ends the stream when QEMU closes the pty, and aborts it when another session is opened.
    if (!error) end("stopped");
    else end(error instanceof LibvirtError ? "takenOver" : "lost");
    serial.destroy();
  });

  caller.on("message", (bytes: Buffer) => {
    if (serial.writable && !serial.write(bytes)) caller.pause();
  });
  caller.on("error", () => caller.terminate());
  caller.on("close", () => serial.destroy());
  dropWhenSilent(caller, clock);
}

/** The pings also keep proxies from closing a console on which nobody types. */
function dropWhenSilent(caller: WebSocket, clock: Clock): void {
  let unanswered = 0;
  const ping = () => {
    if (unanswered++ >= UNANSWERED_PINGS) return caller.terminate();
    caller.ping();
    cancel = clock.after(PING_EVERY, ping);
  };
  let cancel = clock.after(PING_EVERY, ping);
  caller.on("pong", () => {
    unanswered = 0;
  });
  caller.on("close", () => cancel());
}
