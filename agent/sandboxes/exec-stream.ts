import { type Duplex, PassThrough, type Readable } from "node:stream";
import { Value } from "@sinclair/typebox/value";
import type { WebSocket } from "ws";
import {
  CallerMessage,
  type MachineMessage,
  MOST_COMMAND_BYTES,
  type SandboxCommand,
  STDERR,
  STDIN,
  STDIN_WINDOW,
  STDOUT,
} from "../../resources/sandbox-exec.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { aborted, type Clock, seconds, sleep } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { MachineCommand } from "./driver.ts";
import type { Lease } from "./sandboxes.ts";

const PING_EVERY = seconds(20);
const MOST_COMMANDS = 64;
/** Output waits for the caller, but `consumed` and pongs do not. */
const MOST_UNSENT = 2 ** 20;
const counts = new WeakMap<AbortSignal, number>();

const badRequest = (message: string) => new ApiError(400, "BadRequest", message);

function read(data: Buffer): CallerMessage {
  if (data.length > MOST_COMMAND_BYTES)
    throw badRequest("the command is longer than 32Ki; send it as a script on stdin");
  try {
    const message: unknown = JSON.parse(data.toString());
    if (Value.Check(CallerMessage, message)) return message;
  } catch {}
  throw badRequest(
    "a message is not one of start, resize and endOfInput. A command needs a program, holds no NUL, and names its variables as in JOB_ID",
  );
}

/** The agent's end of one `exec` stream. `far` stands for the command, which ends when that is destroyed. */
export function openExec(lease: Lease, clock: Clock): { far: Duplex; join(caller: WebSocket): void } {
  const count = (change: number) => counts.set(lease.ended, (counts.get(lease.ended) ?? 0) + change);
  if ((counts.get(lease.ended) ?? 0) >= MOST_COMMANDS) {
    throw new ApiError(429, "TooManyRequests", `the sandbox has ${MOST_COMMANDS} commands already; end one`);
  }
  count(1);
  const gone = new AbortController();
  let started: Promise<MachineCommand> | undefined;
  const exec: Lease["exec"] = (command, signal) => {
    started = lease.exec(command, signal);
    return started;
  };
  const far = new PassThrough().once("close", async () => {
    gone.abort();
    await hungUp;
    count(-1);
  });
  // Else a caller that starts and hangs up in a loop would have any number of processes on the node.
  const hungUp = aborted(gone.signal)
    .then(async () => {
      const running = await started;
      running?.hangUp();
      await running?.gone?.();
    })
    .catch(() => {});
  return { far, join: (caller) => converse(caller, { ...lease, exec }, gone, clock) };
}

function converse(caller: WebSocket, lease: Lease, over: AbortController, clock: Clock): void {
  const say = (message: MachineMessage, sent?: () => void) => caller.send(JSON.stringify(message), sent);
  function finish(last: MachineMessage): void {
    if (over.signal.aborted) return;
    over.abort();
    say(last, () => caller.close(1000));
  }
  function fail(error: unknown): void {
    const { code, reason, message } =
      error instanceof ApiError
        ? error
        : new ApiError(502, "CommandFailed", `the command is lost: ${messageOf(error)}`);
    finish({ failure: { code, reason, message: message.replace(/\p{C}/gu, " ") } });
  }

  const input = new PassThrough({ highWaterMark: 0 });
  let unconsumed = 0;
  let started: Promise<MachineCommand> | undefined;

  async function start(command: SandboxCommand): Promise<MachineCommand> {
    const running = await lease.exec(command, over.signal);
    input.pipe(running.stdin);
    input.on("data", ({ length }: Buffer) => {
      unconsumed -= length;
      say({ consumed: length });
    });
    const outputs = [
      send(running.stdout, STDOUT, caller, over.signal),
      send(running.stderr, STDERR, caller, over.signal),
    ];
    Promise.all([running.exitCode, ...outputs]).then(([exitCode]) => finish({ exitCode }), fail);
    return running;
  }

  function receive(data: Buffer, isBinary: boolean): void {
    if (isBinary) {
      unconsumed += data.length - 1;
      if (data[0] !== STDIN || input.writableEnded) throw badRequest("only input may be sent, and none after its end");
      if (unconsumed > STDIN_WINDOW) throw badRequest("more than 512Ki of input was sent ahead; wait for `consumed`");
      if (data.length > 1) input.write(data.subarray(1));
      return;
    }
    const message = read(data);
    if ("start" in message === Boolean(started)) throw badRequest("`start` must come first, and once");
    if ("start" in message) {
      started = start(message.start);
      started.catch(fail);
    } else if ("resize" in message) started?.then((running) => running.resize(message.resize)).catch(() => {});
    else input.end();
  }

  caller.on("message", (data: Buffer, isBinary) => {
    try {
      if (!over.signal.aborted) receive(data, isBinary);
    } catch (error) {
      fail(error);
    }
  });
  const dropIfDeaf = () => caller.bufferedAmount > MOST_UNSENT && caller.terminate();
  caller.on("message", dropIfDeaf).on("ping", dropIfDeaf);
  caller.on("error", () => caller.terminate()).on("close", () => over.abort());
  const withLease = () => fail(lease.ended.reason);
  lease.ended.addEventListener("abort", withLease);
  void aborted(over.signal).then(() => lease.ended.removeEventListener("abort", withLease));
  if (lease.ended.aborted) withLease();
  void keepAlive(caller, clock, over.signal);
}

/** Resolves when all has been sent. It reads no faster than the caller does. */
async function send(output: Readable, channel: number, caller: WebSocket, over: AbortSignal): Promise<void> {
  for await (const bytes of output) {
    if (over.aborted) return;
    await new Promise((sent) => caller.send(Buffer.concat([Buffer.of(channel), bytes]), sent));
  }
}

/** No answer is expected, as a caller that is slow to read cannot give one. To a dead one, TCP fails to deliver. */
async function keepAlive(caller: WebSocket, clock: Clock, over: AbortSignal): Promise<void> {
  for (await sleep(clock, PING_EVERY, over); !over.aborted; await sleep(clock, PING_EVERY, over)) caller.ping();
}
