import { once } from "node:events";
import type { Socket } from "node:net";
import type { Readable } from "node:stream";
import type { ServerChannel, Session } from "ssh2";
import type { TerminalSize } from "../../resources/sandbox-exec.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { RunningCommand } from "../../runtime/sandbox-exec.ts";
import type { Exec } from "./exec.ts";
import { serveSftp } from "./sftp.ts";

const SHELL = "if command -v bash >/dev/null; then exec bash -l; else exec sh -l; fi";
const MOST_VARIABLES = 64;
/** Four windows. ssh2 keeps all that a client sends beyond its window. */
const MOST_UNREAD = 8 * 2 ** 20;
/** What `ssh` itself exits with when it fails. */
const FAILED = 255;

const sizeOf = ({ cols, rows }: { cols: number; rows: number }): TerminalSize => ({
  columns: Math.min(cols, 65535),
  rows: Math.min(rows, 65535),
});

/** Serves one shell, command or file transfer. Its commands are killed when it closes. */
export function serveSession(session: Session, socket: Socket, exec: Exec): void {
  const variables = new Map<string, string>();
  const running = new Set<RunningCommand>();
  let terminal: TerminalSize | undefined;
  let isOver = false;

  function end() {
    isOver = true;
    socket.off("close", end);
    for (const command of running) command.hangUp();
  }
  socket.setMaxListeners(0).once("close", end);
  session.once("close", end);

  const start: Exec = async (wanted) => {
    const command = await exec(wanted);
    const forget = () => running.delete(command);
    running.add(command);
    command.exitCode.then(forget, forget);
    if (isOver) command.hangUp();
    return command;
  };

  function serve(channel: ServerChannel | undefined, work: (channel: ServerChannel, send: Send) => Promise<number>) {
    if (!channel) return;
    channel.on("error", end).stderr.on("error", end);
    const holdToWindow = () => channel.readableLength > MOST_UNREAD && socket.destroy();
    socket.on("data", holdToWindow);
    session.once("close", () => socket.off("data", holdToWindow));
    const send = sender(channel, socket);
    work(channel, send)
      .catch((error) => send(Buffer.from(`skerry: ${messageOf(error)}\r\n`), "stderr").then(() => FAILED))
      .then((code) => {
        channel.exit(code);
        channel.end();
      })
      .catch(() => socket.destroy());
  }

  const shell = (script: string) => async (channel: ServerChannel, send: Send) => {
    const command = await start({ command: ["sh", "-c", script], env: Object.fromEntries(variables), terminal });
    channel.pipe(command.stdin);
    const pass = async (output: Readable, to?: "stderr") => {
      for await (const chunk of output) await send(chunk, to);
    };
    await Promise.all([pass(command.stdout), pass(command.stderr, "stderr")]);
    return command.exitCode;
  };

  // `accept` and `reject` are missing where the client wants no answer.
  session.on("pty", (accept, _reject, info) => {
    terminal = sizeOf(info);
    variables.set("TERM", Reflect.get(info, "term") || "xterm");
    accept?.();
  });
  session.on("window-change", (accept, _reject, info) => {
    terminal &&= sizeOf(info);
    for (const command of terminal ? running : []) command.resize(sizeOf(info));
    accept?.();
  });
  session.on("env", (accept, reject, { key, val }) => {
    if (!/^[A-Za-z_]\w*$/.test(key) || variables.size >= MOST_VARIABLES) return reject?.();
    variables.set(key, val);
    accept?.();
  });
  session.on("shell", (accept) => serve(accept(), shell(SHELL)));
  session.on("exec", (accept, _reject, { command }) => serve(accept(), shell(command)));
  session.on("subsystem", (accept, reject, { name }) => {
    if (name !== "sftp") return reject?.();
    serve(accept(), (channel, send) =>
      serveSftp(channel.iterator({ destroyOnReturn: false }), send, start).then(() => 0),
    );
  });
}

/** Until the client has done its part of that, ssh2 keeps all that is written, without limit and without a word. */
const isChangingKeys = (channel: ServerChannel) => Reflect.get(channel, "_client")?._protocol?._queue?.length > 0;

type Send = (bytes: Buffer, to?: "stderr") => Promise<void>;

/**
 * Writes one piece at a time, as fast as the client reads. ssh2 heeds only the channel's window and not the socket, and
 * it keeps a piece of stdout that once had to wait, and would send that again when a piece of stderr waits.
 */
function sender(channel: ServerChannel, socket: Socket): Send {
  let last = Promise.resolve();
  return (bytes, to) => {
    last = last.then(async () => {
      await new Promise((resolve) => (to ? channel.stderr : channel).write(bytes, resolve));
      Object.assign(channel, { _chunk: undefined, _chunkcb: undefined });
      if (socket.writableNeedDrain) await once(socket, "drain");
      while (isChangingKeys(channel)) await once(socket, "data");
    });
    return last;
  };
}
