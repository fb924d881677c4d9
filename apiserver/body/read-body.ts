import type { IncomingMessage } from "node:http";
import { ApiError } from "../../runtime/api-error.ts";
import type { Clock } from "../../runtime/clock.ts";
import { type Fields, isFields } from "../../runtime/documents/document.ts";
import { parseJson } from "../../runtime/documents/json.ts";
import { parseYaml } from "../../runtime/documents/yaml.ts";
import { messageOf } from "../../runtime/errors.ts";
import { decodeText } from "../../runtime/text.ts";
import { limits } from "../limits.ts";
import { badRequest, tooLarge } from "../refusals.ts";

function bodyText(bytes: Buffer): string {
  try {
    return decodeText(bytes);
  } catch (error) {
    throw badRequest(`the body is not text: ${messageOf(error)}`);
  }
}

export const decodeJson = (bytes: Buffer): unknown => parseJson(bodyText(bytes));

/** Most of what comes as YAML is JSON, which has a far quicker parser and no limit on its tokens. */
export function decodeYaml(bytes: Buffer): unknown {
  const text = bodyText(bytes);
  try {
    if (text.startsWith('{"')) return parseJson(text);
  } catch {}
  return parseYaml(text);
}

/** How the bytes of an object become data, or a promise of it, by content type. */
export const objectDecoders = new Map<string, (bytes: Buffer) => unknown>([
  ["application/json", decodeJson],
  ["application/yaml", decodeYaml],
  ["application/vnd.kubernetes.protobuf", async (bytes) => (await import("./protobuf.ts")).parseProtobuf(bytes)],
]);

/** The choice that is for the request's content type. */
export function forContentType<T>(incoming: IncomingMessage, choices: Map<string, T>): T {
  const type = incoming.headers["content-type"]?.split(";")[0]?.trim().toLowerCase() || "application/json";
  const choice = choices.get(type);
  if (choice) return choice;
  const message = `a body of type ${type} is not understood here; send one of: ${[...choices.keys()].join(", ")}`;
  throw new ApiError(415, "UnsupportedMediaType", message);
}

/** The fields in a request's body; none when it is empty. */
export async function readFields(incoming: IncomingMessage, clock: Clock): Promise<Fields | undefined> {
  const bytes = await readBytes(incoming, clock);
  if (bytes.length === 0) return undefined;
  const body = await forContentType(incoming, objectDecoders)(bytes);
  if (body === undefined || isFields(body)) return body;
  throw badRequest("the body must be one object, with fields such as apiVersion and kind");
}

export async function readObject(incoming: IncomingMessage, clock: Clock): Promise<Fields> {
  const body = await readFields(incoming, clock);
  if (!body) throw badRequest("the body is empty; send the object");
  return body;
}

export async function readBytes(incoming: IncomingMessage, clock: Clock): Promise<Buffer> {
  const chunks: Buffer[] = [];
  await readChunks(incoming, clock, limits.bodyBytes, (chunk) => chunks.push(chunk));
  return Buffer.concat(chunks);
}

export function readChunks(incoming: IncomingMessage, clock: Clock, most: number, use: (chunk: Buffer) => void) {
  return new Promise<void>((resolve, reject) => {
    let size = 0;
    const cancel = clock.after(limits.bodyTime, () =>
      fail(new ApiError(408, "Timeout", `the body did not arrive within ${limits.bodyTime / 1000} s; send it again`)),
    );
    const overLimit = () => tooLarge(`the body is larger than ${most / 1024}Ki; make the object smaller`);
    const brokeOff = () => fail(badRequest("the body broke off; send it again"));
    function fail(error: ApiError) {
      cancel();
      incoming.off("data", take);
      reject(error);
    }
    function take(chunk: Buffer) {
      size += chunk.length;
      if (size > most) fail(overLimit());
      else use(chunk);
    }
    if (Number(incoming.headers["content-length"]) > most) return fail(overLimit());
    if (incoming.destroyed) return brokeOff();
    incoming.on("data", take).once("error", brokeOff);
    incoming.once("end", () => {
      cancel();
      resolve();
    });
  });
}
