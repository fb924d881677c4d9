import { Type } from "@sinclair/typebox";
import { Value } from "@sinclair/typebox/value";
import {
  base64,
  COMMAND_NOT_FOUND,
  DEFAULT_COMMAND_SECONDS,
  GUEST_AGENT_NOT_READY,
  type GuestCommand,
  type GuestCommandResult,
} from "../../resources/guest-command.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { backOff, type Clock, seconds, sleep } from "../../runtime/clock.ts";
import { ErrorCode, type Libvirt, LibvirtError } from "../libvirt/libvirt.ts";
import { type Guest, liveDomain } from "./guest.ts";

const Started = Type.Object({ pid: Type.Integer() });
const Progress = Type.Object({
  exited: Type.Boolean(),
  exitcode: Type.Optional(Type.Integer()),
  signal: Type.Optional(Type.Integer()),
  "out-data": Type.Optional(base64),
  "err-data": Type.Optional(base64),
  "out-truncated": Type.Optional(Type.Boolean()),
  "err-truncated": Type.Optional(Type.Boolean()),
});

const RESTART_IT = "Restart qemu-guest-agent in the guest, through: kubectl skerry console";

interface Surroundings {
  libvirt: Libvirt;
  clock: Clock;
  /** Aborts when nobody waits for the result any more. */
  signal: AbortSignal;
}

/** Runs a command through the QEMU guest agent, whose answers are the guest's own and may be anything. */
export async function runInGuest(guest: Guest, command: GuestCommand, around: Surroundings) {
  await requireGuestAgent(guest, around.libvirt);
  around.signal.throwIfAborted();
  const pid = await launch(guest, command, around.libvirt);
  return resultOf(guest, pid, command.timeoutSeconds ?? DEFAULT_COMMAND_SECONDS, around);
}

async function requireGuestAgent(guest: Guest, libvirt: Libvirt): Promise<void> {
  const { name, uuid } = guest;
  const domain = await liveDomain(guest, libvirt);
  if (domain.state === "Paused" && domain.reason !== "starting-up") {
    throw new ApiError(409, "GuestPaused", `${name}: the guest is paused. Try: kubectl skerry start ${name}`);
  }
  await libvirt.guestAgent(uuid, { execute: "guest-ping" }).catch((error: unknown) => {
    if (!(error instanceof LibvirtError)) throw error;
    if (error.message.includes("due to an error")) {
      throw failed(
        `${name}: libvirt has cut the guest agent off, after an answer too long or malformed. ${RESTART_IT}`,
      );
    }
    const advice = "It may still be booting; if not, install and start qemu-guest-agent in it";
    throw new ApiError(
      503,
      GUEST_AGENT_NOT_READY,
      `${name}: the guest agent does not answer (${quote(error)}). ${advice}`,
    );
  });
}

async function launch({ name, uuid }: Guest, { command, stdin }: GuestCommand, libvirt: Libvirt): Promise<number> {
  const [path, ...arg] = command;
  const options = { path, arg, "capture-output": true, ...(stdin && { "input-data": stdin }) };
  const answer = await libvirt
    .guestAgent(uuid, { execute: "guest-exec", arguments: options })
    .catch((error: unknown) => {
      if (!(error instanceof LibvirtError)) throw error;
      if (error.code !== ErrorCode.internal) {
        throw failed(`${name}: the guest agent fell silent, so ${path} may or may not have run (${quote(error)})`);
      }
      if (error.message.includes("No such file or directory")) {
        throw new ApiError(
          422,
          COMMAND_NOT_FOUND,
          `${name}: ${path} is not on the guest's PATH. No shell reads the command; for one, use: sh -c '…'`,
        );
      }
      throw new ApiError(422, "CommandRefused", `${name}: the guest agent would not run ${path}: ${quote(error)}`);
    });
  if (!Value.Check(Started, answer)) throw malformed(name);
  return answer.pid;
}

async function resultOf(guest: Guest, pid: number, timeoutSeconds: number, around: Surroundings) {
  const { libvirt, clock, signal } = around;
  const deadline = clock.elapsed() + seconds(timeoutSeconds);
  for (let looks = 1; ; looks++) {
    const result = await look(guest, pid, libvirt);
    if (result) return result;
    if (clock.elapsed() >= deadline) {
      const advice = `It may still run there as process ${pid}. Give it longer with --timeout`;
      throw new ApiError(
        504,
        "Timeout",
        `${guest.name}: the command did not end within ${timeoutSeconds} s. ${advice}`,
      );
    }
    await sleep(clock, backOff(looks, 10, 500), signal);
    signal.throwIfAborted();
  }
}

async function look({ name, uuid }: Guest, pid: number, libvirt: Libvirt): Promise<GuestCommandResult | undefined> {
  let answer: unknown;
  try {
    answer = await libvirt.guestAgent(uuid, { execute: "guest-exec-status", arguments: { pid } });
  } catch (error) {
    if (!(error instanceof LibvirtError)) throw error;
    // A guest that is busy with the command can miss a question.
    if (error.code === ErrorCode.agentUnresponsive || error.code === ErrorCode.operationTimeout) return undefined;
    if (error.code === ErrorCode.rpc || error.message.includes("No complete agent response")) {
      throw failed(
        `${name}: the command ran, but printed more than the 3Mi that libvirt carries. Send its output to a file`,
      );
    }
    throw failed(`${name}: the command was started, but its result is lost: ${quote(error)}`);
  }
  if (!Value.Check(Progress, answer)) throw malformed(name);
  if (!answer.exited) return undefined;
  const exitCode = answer.signal === undefined ? answer.exitcode : 128 + answer.signal;
  if (exitCode === undefined) throw malformed(name);
  return {
    exitCode,
    stdout: answer["out-data"] ?? "",
    stderr: answer["err-data"] ?? "",
    truncated: Boolean(answer["out-truncated"] || answer["err-truncated"]),
  };
}

const failed = (message: string) => new ApiError(502, "GuestAgentFailed", message);

const malformed = (name: string) =>
  failed(`${name}: the guest agent's answer does not follow its protocol. ${RESTART_IT}`);

/** libvirt's message can hold the guest's own words, on their way to an operator's terminal. */
const quote = ({ message }: LibvirtError) => message.slice(0, 300).replace(/\p{C}/gu, " ");
