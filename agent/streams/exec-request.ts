import { isUtf8 } from "node:buffer";
import type { Readable } from "node:stream";
import { Value } from "@sinclair/typebox/value";
import { GuestCommand, MOST_STDIN_BYTES } from "../../resources/guest-command.ts";
import { ApiError } from "../../runtime/api-error.ts";

/** As much as libvirt gets through to a guest agent, which leaves 32Ki beside the largest input in base64. */
const MOST_BODY_BYTES = 160 * 1024;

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
  const bytes = Buffer.concat(chunks);
  if (!isUtf8(bytes)) throw badRequest("the body is not UTF-8");
  return bytes.toString();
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
  new ApiError(
    413,
    "RequestEntityTooLarge",
    "exec: a command takes at most 96Ki of input and 160Ki in all. Send it in parts",
  );
