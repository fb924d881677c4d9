import type { Readable } from "node:stream";
import { Value } from "@sinclair/typebox/value";
import { GuestCommand, MOST_STDIN_BYTES } from "../../resources/guest-command.ts";
import { ApiError } from "../../runtime/api-error.ts";

/** Room for the largest input in base64, and well within the 4Mi that libvirt takes as one command. */
const MOST_BODY_BYTES = 2 * MOST_STDIN_BYTES;

export async function readGuestCommand(body: Readable): Promise<GuestCommand> {
  const command = parse(await readAll(body));
  if (!Value.Check(GuestCommand, command)) {
    const { path = "", message = "" } = Value.Errors(GuestCommand, command).First() ?? {};
    throw badRequest(`${path.slice(1) || "the body"}: ${message.toLowerCase()}`);
  }
  if (Buffer.byteLength(command.stdin ?? "", "base64") > MOST_STDIN_BYTES) throw tooLarge();
  return command;
}

async function readAll(body: Readable): Promise<string> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of body) {
    length += chunk.length;
    if (length > MOST_BODY_BYTES) throw tooLarge();
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw badRequest("the body is not JSON");
  }
}

const badRequest = (problem: string) =>
  new ApiError(400, "BadRequest", `exec: ${problem}. Send, for example: {"command": ["uname", "-r"]}`);

const tooLarge = () =>
  new ApiError(413, "RequestEntityTooLarge", "exec: a command takes at most 1Mi of input. Send it in parts");
