import { json } from "node:stream/consumers";
import {
  COMMAND_NOT_FOUND,
  DEFAULT_COMMAND_SECONDS,
  GUEST_AGENT_NOT_READY,
  type GuestCommand,
  type GuestCommandResult,
  MOST_STDIN_BYTES,
} from "../../resources/guest-command.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { pathOf } from "../../runtime/client.ts";
import { type Duration, minutes, seconds, sleep } from "../../runtime/clock.ts";
import type { Session } from "../session.ts";

const BOOT_PATIENCE = minutes(2);
/** What a shell exits with when it finds no such command. */
const NOT_FOUND = 127;

export async function run(
  session: Session,
  name: string,
  command: string[],
  flags: { stdin?: boolean; timeout?: Duration },
) {
  const timeout = flags.timeout ?? seconds(DEFAULT_COMMAND_SECONDS);
  const input = flags.stdin ? { stdin: await readInput() } : {};
  const result = await sendOnce(session, name, { command, timeoutSeconds: timeout / 1000, ...input }, timeout);

  process.stdout.write(Buffer.from(result.stdout, "base64"));
  process.stderr.write(Buffer.from(result.stderr, "base64"));
  if (result.truncated) console.error(`${name}: the guest agent cut the output short. Send it to a file instead`);
  // Windows has wider exit codes, whose low byte could read as success.
  process.exitCode = result.exitCode >= 0 && result.exitCode <= 255 ? result.exitCode : 255;
}

/** Waits for a guest that is still booting. Any other failure may have come after the command began, and is final. */
async function sendOnce({ client, namespace, clock }: Session, name: string, body: GuestCommand, timeout: Duration) {
  const path = pathOf(VirtualMachine, { name, namespace }, "exec");
  const deadline = clock.elapsed() + Math.min(timeout, BOOT_PATIENCE);
  for (let tries = 1; ; tries++) {
    try {
      const answer = await client.send({ method: "POST", path, body, patience: timeout + minutes(2) });
      return (await json(answer)) as GuestCommandResult;
    } catch (error) {
      if (isApiError(error, COMMAND_NOT_FOUND)) process.exitCode = NOT_FOUND;
      if (!isApiError(error, GUEST_AGENT_NOT_READY) || clock.elapsed() >= deadline) throw error;
    }
    // In a script, standard error is the guest's alone.
    if (tries === 1 && process.stderr.isTTY) console.error(`${name}: waiting for the guest agent`);
    await sleep(clock, 500);
  }
}

async function readInput(): Promise<string> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of process.stdin) {
    length += chunk.length;
    if (length > MOST_STDIN_BYTES) throw new Error("a command takes at most 96Ki of input. Send it in parts");
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString("base64");
}
