import type { IncomingMessage } from "node:http";
import { ApiError } from "../../runtime/api-error.ts";

const LARGEST = 2 ** 18;

/** The body of a question or an answer, whose sender may be anyone. */
export async function readMessage(message: IncomingMessage): Promise<string> {
  let text = "";
  for await (const chunk of message.setEncoding("utf8")) {
    text += chunk;
    if (text.length > LARGEST) throw new ApiError(413, "RequestEntityTooLarge", "the message is larger than 256Ki");
  }
  return text;
}
