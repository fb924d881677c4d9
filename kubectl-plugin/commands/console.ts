import type { WebSocket } from "ws";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { pathOf } from "../../runtime/client.ts";
import { type Clock, seconds } from "../../runtime/clock.ts";
import { openWebSocket } from "../../runtime/web-socket.ts";
import type { Session } from "../session.ts";

const CTRL_RIGHT_BRACKET = 0x1d;
const NORMAL_CLOSE = 1000;
/** A serial port has no end of file, so after piped input only silence shows that the guest has answered. */
const SILENCE = seconds(3);

export async function run({ connection, namespace, clock }: Session, name: string): Promise<void> {
  const { stdin } = process;
  const socket = await openWebSocket(connection, pathOf(VirtualMachine, { name, namespace }, "console"));
  if (stdin.isTTY) {
    stdin.setRawMode(true);
    console.error(`Connected to ${name}. Press Enter for a prompt, and Ctrl-] to leave.`);
  }
  const ending = await converse(socket, clock);
  if (stdin.isTTY) {
    stdin.setRawMode(false);
    console.error();
  }
  stdin.destroy();

  if (ending === "left") return;
  if (ending.code === NORMAL_CLOSE) console.error(`${name}: ${ending.reason}`);
  else
    throw new Error(
      `${name}: ${ending.reason || "the console broke off. Its node or the API server may have restarted"}`,
    );
}

function converse(socket: WebSocket, clock: Clock): Promise<"left" | { code: number; reason: string }> {
  const { stdin, stdout } = process;
  return new Promise((resolve) => {
    let cancel = () => {};
    const leave = () => {
      resolve("left");
      socket.close(NORMAL_CLOSE);
      // A dead connection never answers the goodbye.
      cancel();
      cancel = clock.after(seconds(1), () => socket.terminate());
    };
    const leaveAfterSilence = () => {
      if (!stdin.readableEnded || socket.readyState !== socket.OPEN) return;
      cancel();
      cancel = clock.after(SILENCE, () => (socket.isPaused ? leaveAfterSilence() : leave()));
    };

    stdin.on("data", (typed: Buffer) => {
      const end = typed.indexOf(CTRL_RIGHT_BRACKET);
      stdin.pause();
      socket.send(end < 0 ? typed : typed.subarray(0, end), () => end < 0 && stdin.resume());
      if (end >= 0) leave();
    });
    stdin.on("end", leaveAfterSilence);

    socket.on("message", (bytes: Buffer) => {
      if (!stdout.write(bytes)) socket.pause();
      leaveAfterSilence();
    });
    stdout.on("drain", () => socket.resume());
    socket.on("close", (code, reason) => {
      cancel();
      resolve({ code, reason: reason.toString() });
    });
    socket.resume();
  });
}
