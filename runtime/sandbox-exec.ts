import { Readable, Writable } from "node:stream";
import type { WebSocket } from "ws";
import type { Reference } from "../resources/definition/metadata.ts";
import { Sandbox } from "../resources/sandbox.ts";
import {
  type CallerMessage,
  type MachineMessage,
  type SandboxCommand,
  STDERR,
  STDIN,
  STDIN_WINDOW,
  type TerminalSize,
} from "../resources/sandbox-exec.ts";
import { ApiError } from "./api-error.ts";
import { pathOf } from "./client.ts";
import { type Connection, Unreachable } from "./transport.ts";
import { openWebSocket } from "./web-socket.ts";

const LARGEST_PIECE = STDIN_WINDOW / 4;

/** A command that runs in a sandbox. Read both outputs: one that nobody reads holds the command up. */
export interface RunningCommand {
  /** End it to give the command the end of its input. What comes after the command's own end is dropped. */
  stdin: Writable;
  stdout: Readable;
  stderr: Readable;
  /** Resolves when the command has exited and closed its outputs. Their last bytes may still be unread. */
  exitCode: Promise<number>;
  resize(size: TerminalSize): void;
  /** Kills the command and its process group, if it still runs. */
  hangUp(): void;
}

/** Starts a command in an Allocated Sandbox. `exitCode` fails with ApiError or Unreachable, and the outputs then end. */
export async function execInSandbox(
  connection: Connection,
  sandbox: Reference,
  command: SandboxCommand,
): Promise<RunningCommand> {
  return commandOver(await openWebSocket(connection, pathOf(Sandbox, sandbox, "exec")), command, sandbox.name);
}

export function commandOver(socket: WebSocket, start: SandboxCommand, name: string): RunningCommand {
  const say = (message: CallerMessage) => socket.send(JSON.stringify(message));
  const input = windowedInput(socket, () => say({ endOfInput: true }));
  const full = new Set<Readable>();
  const output = () =>
    new Readable({
      highWaterMark: LARGEST_PIECE,
      read() {
        full.delete(this);
        if (full.size === 0) socket.resume();
      },
      destroy(error, done) {
        this._read(0);
        done(error);
      },
    });
  const [stdout, stderr] = [output(), output()];

  const exitCode = new Promise<number>((resolve, reject) => {
    socket.on("message", (data: Buffer, isBinary) => {
      if (isBinary) {
        const to = data[0] === STDERR ? stderr : stdout;
        if (to.destroyed || to.push(data.subarray(1))) return;
        full.add(to);
        return socket.pause();
      }
      const message: MachineMessage = JSON.parse(data.toString());
      if ("consumed" in message) return input.widen(message.consumed);
      if ("exitCode" in message) resolve(message.exitCode);
      else if ("failure" in message) {
        reject(new ApiError(message.failure.code, message.failure.reason, message.failure.message));
      } else return;
      socket.terminate();
    });
    socket.on("close", () => {
      reject(new Unreachable(`${name}: the connection to the command broke off, which has ended the command`));
      input.widen(Number.POSITIVE_INFINITY);
      for (const stream of [stdout, stderr]) stream.push(null);
    });
  });
  // A caller that has hung up does not ask.
  exitCode.catch(() => {});

  say({ start });
  socket.resume();
  const resize = (size: TerminalSize) => say({ resize: size });
  return { stdin: input.stream, stdout, stderr, exitCode, resize, hangUp: () => socket.terminate() };
}

/** Input waits here and not in the connection, so that a command which does not read still hears of a hang-up. */
function windowedInput(socket: WebSocket, end: () => void) {
  let room = STDIN_WINDOW;
  let waiting: (() => void) | undefined;
  function send(bytes: Buffer, done: () => void): void {
    let rest = bytes;
    while (rest.length > 0 && room > 0) {
      const piece = rest.subarray(0, Math.min(room, LARGEST_PIECE));
      socket.send(Buffer.concat([Buffer.of(STDIN), piece]));
      room -= piece.length;
      rest = rest.subarray(piece.length);
    }
    waiting = rest.length > 0 ? () => send(rest, done) : undefined;
    if (!waiting) done();
  }
  return {
    stream: new Writable({
      write: (bytes: Buffer, _encoding, done) => send(bytes, done),
      final(done) {
        end();
        done();
      },
    }),
    widen(bytes: number) {
      room += bytes;
      waiting?.();
    },
  };
}
