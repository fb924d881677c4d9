// One command in a guest. The guest agent starts a shell, which joins the command to three virtio-serial ports. Those
// carry any byte and push back, but the node is not told when the guest closes one. So marks begin and end each stream:
//
//   guest: a mark on each port      what came before is an earlier command's
//   guest: the output
//   guest: on `err`, a mark and the exit code
//   node:  "end", on `out`          until now it has held nothing back there, so protocols such as SFTP do not stall
//   guest: on `out`, a mark
//
// The node ends the input by disconnecting from `in`, and kills the command by disconnecting from `out`.
import { randomBytes } from "node:crypto";
import { connect, type Socket } from "node:net";
import { PassThrough } from "node:stream";
import type { SandboxCommand } from "../../../resources/sandbox-exec.ts";
import type { RunningCommand } from "../../../runtime/sandbox-exec.ts";
import { ENV_FILE, FILES_FOLDER, launching, onTerminal, throughPipes } from "../shell.ts";
import { portsOf } from "./devices.ts";
import { Trailer } from "./trailer.ts";

/** The exit code of a shell that finds no metadata, as after the guest has rebooted. */
export const FORGETFUL = 75;

function scriptFor(command: SandboxCommand, slot: number, nonce: string): string {
  const nameFile = `${FILES_FOLDER}/terminal-${slot}`;
  const { terminal } = command;
  const mark = `printf '\\377${nonce}%s'`;
  return `[ -s ${ENV_FILE} ] || exit ${FORGETFUL}
set -- ${portsOf(slot)
    .map(({ number }) => `/dev/vport*p${number}`)
    .join(" ")}
[ -c "$3" ] && exec 3<>"$1" 4<>"$2" 5<>"$3" || exit
${mark} >&3; ${mark} >&4; ${mark} >&5
trap '' HUP INT TERM
{
  ended=
  while read -r word rows columns; do
    case $word in
      size) read -r name <${nameFile} && stty rows "$rows" cols "$columns" <"$name" ;;
      end) ended=yes; ${mark} >&4 ;;
    esac
  done
  [ "$ended" ] || kill -KILL 0
} <&4 3>&- 5>&- &
${throughPipes(terminal ? onTerminal(launching(command), terminal, nameFile) : launching(command))}
${mark} $((1000 + $?)) >&5
wait`;
}

/** Resolves after the first mark, and leaves the socket paused with what follows. */
function pastMark(socket: Socket, mark: Buffer): Promise<void> {
  const trailer = new Trailer(mark);
  return new Promise((resolve) => {
    socket.on("data", function look(piece: Buffer) {
      const { after } = trailer.feed(piece);
      if (!after) return;
      socket.pause().off("data", look).unshift(after);
      resolve();
    });
  });
}

export class Session {
  /** For the guest's sh. */
  readonly script: string;
  /** Resolves when that shell has opened the ports. */
  readonly begun: Promise<unknown>;
  /** Aborts when the ports are free again. */
  readonly closed: AbortSignal;
  readonly command: RunningCommand;
  readonly #closing = new AbortController();
  readonly #sockets: Socket[];
  readonly #outputs = [new PassThrough(), new PassThrough()] as const;
  #settle: (outcome: number | Error) => void = () => {};

  /** `paths` are the node's ends of the slot's ports. */
  constructor(command: SandboxCommand, slot: number, paths: [string, string, string]) {
    const nonce = randomBytes(16).toString("hex");
    const mark = Buffer.from(`\xff${nonce}`, "latin1");
    const [input, out, err] = [connect(paths[0]), connect(paths[1]), connect(paths[2])];
    const [stdout, stderr] = this.#outputs;
    const stdin = new PassThrough();
    this.#sockets = [input, out, err];
    this.script = scriptFor(command, slot, nonce);
    this.closed = this.#closing.signal;
    const exitCode = new Promise<number>((resolve, reject) => {
      this.#settle = (outcome) => (typeof outcome === "number" ? resolve(outcome) : reject(outcome));
    });
    exitCode.catch(() => {});
    this.command = {
      stdin,
      stdout,
      stderr,
      exitCode,
      resize({ rows, columns }) {
        if (command.terminal && out.writable && !out.writableNeedDrain) out.write(`size ${rows} ${columns}\n`);
      },
      hangUp: () => this.end(new Error("its caller has hung up")),
    };
    for (const socket of this.#sockets) socket.on("error", () => socket.destroy());
    for (const socket of [out, err]) socket.on("close", () => this.end(new Error("its guest has stopped")));
    this.begun = Promise.all(this.#sockets.map((socket) => pastMark(socket, mark))).then(() => {
      stdin.pipe(input.resume());
      this.#follow(out, err, mark);
    });
  }

  /** The first outcome counts. */
  end(outcome: number | Error): void {
    if (this.closed.aborted) return;
    for (const socket of this.#sockets) socket.destroy();
    for (const output of this.#outputs) output.end();
    this.#settle(outcome);
    this.#closing.abort(outcome);
  }

  #follow(out: Socket, err: Socket, mark: Buffer): void {
    const [stdout, stderr] = this.#outputs;
    const [outTrailer, errTrailer] = [new Trailer(mark), new Trailer(mark)];
    let code: number | undefined;
    const pass = (bytes: Buffer, from: Socket, to: PassThrough) => {
      if (bytes.length === 0 || this.closed.aborted || to.write(bytes)) return;
      from.pause();
      to.once("drain", () => from.resume());
    };
    err.on("data", (piece: Buffer) => {
      if (code !== undefined) return;
      const { before, after } = errTrailer.feed(piece);
      pass(before, err, stderr);
      if (!after || after.length < 4) return;
      code = Number(after.toString("latin1", 1, 4)) & 255;
      out.write("end\n");
    });
    out.on("data", (piece: Buffer) => {
      const { before, after } = code === undefined ? { before: piece, after: undefined } : outTrailer.feed(piece);
      pass(before, out, stdout);
      if (after && code !== undefined) this.end(code);
    });
    for (const socket of [out, err]) socket.resume();
  }
}
